// Reading the docs, for the tests that run their examples.

import * as fs from 'node:fs'
import { join, relative } from 'node:path'
import { project } from './processes.js'
import { listing, tree } from './tree.js'

/** The README and each page under docs/, by its path in the project. */
export const pages = [join(project, 'README.md'), ...listing(join(project, 'docs'))]
  .filter((path) => path.endsWith('.md'))
  .map((path) => relative(project, path).replaceAll('\\', '/'))

export const readPage = (page) => fs.readFileSync(join(project, page), 'utf8')

/** A page's JavaScript blocks. A `text` block that follows one directly is its `output`. */
export function programsOf(page) {
  const text = readPage(page)
  const blocks = text.matchAll(/^```(?:js|javascript)\n(.*?)^```\n(?:\s*```text\n(.*?)^```)?/gms)
  return [...blocks].map(({ 1: code, 2: output, index }) => ({
    page,
    line: text.slice(0, index).split('\n').length,
    code,
    output,
  }))
}

/** A temporary tree in which the package is installed, as a link. */
export function withPackage(entries) {
  const t = tree({ ...entries, 'node_modules/': '' })
  fs.symlinkSync(project, t.at('node_modules/watchpoint'), 'junction')
  return t
}

/** The docs show output as if the working directory were /project. */
export const asShown = (output, directory) => output.replaceAll(directory, '/project').replaceAll('\\', '/')
