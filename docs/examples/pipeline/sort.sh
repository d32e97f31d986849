#!/bin/sh
# Stage 2 needs nothing but the shell. `watchpoint point wait fetched` would wait without polling.
set -e
until [ -d fetched.watch ]; do sleep 0.1; done
sort -u words.txt >sorted.txt
rmdir fetched.watch
mkdir sorted.watch
