#!/usr/bin/env bash
# `npm run test:release`: rehearses a release. It publishes every package to a Verdaccio on loopback, installs
# `watchpoint` from there with each package manager where there is no Rust, and runs it. Linux x64 only.
#
# This system's package gets the real binary. The others get a file that can't be loaded, so choosing a wrong one fails.
set -euo pipefail
cd "$(dirname "$0")/.."
project=$PWD
node scripts/build.js
source scripts/package-managers.sh
scratch=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null; rm -rf "$scratch"' EXIT

# It has no uplinks, and the clients get a configuration of their own, so nothing reaches a real registry.
port=$(node -e "const server = net.createServer().listen(0, '127.0.0.1', () => {
  console.log(String(server.address().port))
  server.close()
})")
registry=http://127.0.0.1:$port/
cat >"$scratch/verdaccio.yaml" <<END
storage: $scratch/storage
max_body_size: 200mb
web: { enable: false }
packages:
  '**': { access: \$all, publish: \$all }
log: { type: stdout, level: error }
END
"$tools/node_modules/.bin/verdaccio" --config "$scratch/verdaccio.yaml" --listen "127.0.0.1:$port" &
for _ in $(seq 300); do
  (: <>"/dev/tcp/127.0.0.1/$port") 2>/dev/null && break
  sleep 0.1
done
mkdir "$scratch/home"
printf 'registry=%s\n//127.0.0.1:%s/:_authToken=rehearsal\nupdate-notifier=false\naudit=false\n' "$registry" "$port" >"$scratch/home/.npmrc"

# A PATH with the few commands that the package managers' scripts need, and no Rust.
mkdir "$scratch/bin"
for name in bash sh dirname sed uname readlink; do ln -s "$(command -v "$name")" "$scratch/bin/"; done
# Usage: isolated MANAGER COMMAND...
isolated() {
  env -i HOME="$scratch/home" PATH="$tools/bin/$1:$scratch/bin" "${@:2}"
}

echo '== publishing'
mkdir "$scratch/release"
cp -r package.json LICENSE README.md dist npm "$scratch/release"
cd "$scratch/release"
for folder in npm/{darwin,linux,win32}-*; do echo 'not a binary' >"$folder/watchpoint.node"; done
cp dist/watchpoint.node npm/linux-x64-gnu/
node "$project/scripts/prepare-release.js" "$(node -p "require('./package.json').version")" https://example.com/watchpoint
publish=(--registry "$registry" --loglevel warn)
isolated npm-12 bash "$project/scripts/publish.sh" "${publish[@]}"
mapfile -t dependencies < <(cd "$project" && npm ls --omit=dev --all --parseable --long | grep -v EXTRANEOUS | cut -d: -f1 | grep /node_modules/)
for dependency in "${dependencies[@]}"; do
  isolated npm-12 npm publish "$dependency" --tag latest --ignore-scripts "${publish[@]}"
done
[[ $(isolated npm-12 bash "$project/scripts/publish.sh" "${publish[@]}" | grep -vc 'is published already') == 0 ]]

for manager in "${MANAGERS[@]}"; do
  echo "== $manager"
  # pnpm holds back releases that are new.
  flags=()
  [[ $manager == npm-* ]] || flags=(--config.minimum-release-age=0)
  enter_new_project "$scratch"
  isolated "$manager" "${manager%-*}" add watchpoint "${flags[@]}"
  isolated "$manager" bash -ec "$(declare -f try_package); try_package"
done

echo '== the overrides of docs/drop-ins.md reach a tool that asks for the real watchers'
enter_new_project "$scratch"
echo '{ "name": "tool", "version": "1.0.0", "dependencies": { "chokidar": "^3.6.0", "@parcel/watcher": "^2.6.0" } }' >package.json
cat >index.js <<'END'
require('@parcel/watcher').subscribe('.', () => {}).then(({ unsubscribe }) => unsubscribe())
require('chokidar').watch('package.json', { persistent: false }).on('add', (path) => console.log(path))
END
isolated npm-12 npm publish "${publish[@]}"
# Empty packages stand for the real ones. They are installed first, since npm may keep what a project has already.
for release in chokidar:3.6.0 @parcel/watcher:2.6.0; do
  enter_new_project "$scratch"
  printf '{ "name": "%s", "version": "%s" }' "${release%:*}" "${release#*:}" >package.json
  isolated npm-12 npm publish "${publish[@]}"
done
# Usage: first_block LANGUAGE
first_block() {
  sed -n "/^\`\`\`$1\$/,/^\`\`\`\$/{p;/^\`\`\`\$/q}" "$project/docs/drop-ins.md" | sed '1d;$d'
}
for manager in "${MANAGERS[@]}"; do
  flags=()
  [[ $manager == npm-* ]] || flags=(--config.minimum-release-age=0)
  enter_new_project "$scratch"
  isolated "$manager" "${manager%-*}" add tool "${flags[@]}"
  if [[ $manager == npm-* ]]; then
    node -p "JSON.stringify({ ...require('./package.json'), ...$(first_block json) })" >package.new
    mv package.new package.json
  else
    first_block yaml >pnpm-workspace.yaml
  fi
  isolated "$manager" "${manager%-*}" install "${flags[@]}"
  [[ $(isolated "$manager" node --input-type=commonjs -e "require('tool')") == package.json ]]
done

echo '== without optional dependencies, the first use names the command that mends it'
enter_new_project "$scratch"
isolated npm-12 npm install --omit=optional watchpoint
advice=$(isolated npm-12 node_modules/.bin/watchpoint walk 2>&1 || true)
read -ra mend <<<"$(grep -oP "run '\Knpm install [^']*" <<<"$advice")"
isolated npm-12 "${mend[@]}"

cp "$project/__test__/smoke/smoke.js" .
timeout 300 node smoke.js
