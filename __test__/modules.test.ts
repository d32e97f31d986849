// No Rust module depends on itself, by way of others. For TypeScript, Biome's `noImportCycles` sees to that.
//
// The source is read as text: each path that starts with `crate`, `super`, `self` or the name of a child module is an
// edge to the innermost module that it names. Comments and test code don't count.

import * as fs from 'node:fs'
import { join, relative } from 'node:path'
import { expect, test } from 'vitest'
import { project } from './support/processes.js'
import { listing, tree } from './support/tree.js'

/** `a::{b, c::{d, e}}` gives `a::b`, `a::c::d` and `a::c::e`. */
function flattenImports(source) {
  const spread = (_, start, items) =>
    items
      .split(',')
      .map((item) => `${start}::${item.trim()}`)
      .join(', ')
  const flatter = source.replace(/([\w:]+)::\{([^{}]*)\}/g, spread)
  return flatter === source ? source : flattenImports(flatter)
}

/** Each module's code, by its path from `crate`. */
function readModules(directory) {
  const modules = new Map()
  for (const file of listing(directory).filter((path) => path.endsWith('.rs'))) {
    const names = relative(directory, file).slice(0, -3).split(/[\\/]/)
    if (names.includes('tests')) continue
    const code = fs.readFileSync(file, 'utf8').replace(/^#\[cfg\((all\()?test\b.*\n(pub )?mod \w+ \{[\s\S]*/m, '')
    const name = ['crate', ...names.filter((each) => each !== 'mod' && each !== 'lib')].join('::')
    modules.set(name, flattenImports(code.replace(/\/\/.*/g, '')))
  }
  // A module with a file for each system has the code of them all.
  for (const [parent, code] of [...modules]) {
    for (const [, attributes, name] of code.matchAll(/((?:^#\[.*\n)+)(?:pub )?mod (\w+);/gm)) {
      for (const [, file] of attributes.matchAll(/path = "(\w+)\.rs"/g)) {
        const [from, to] = [`${parent}::${file}`, `${parent}::${name}`]
        const own = modules.get(from)
        modules.delete(from)
        modules.set(to, `${modules.get(to) ?? ''}\n${own}`)
      }
    }
  }
  return modules
}

function* dependencies(module, modules) {
  for (const [path] of modules.get(module).matchAll(/(?<![\w:])[a-z_]\w*(::[\w*]+)+/g)) {
    let target = module
    for (const name of path.split('::')) {
      if (name === 'crate') target = name
      else if (name === 'super') target = target.replace(/::\w+$/, '')
      else if (modules.has(`${target}::${name}`)) target += `::${name}`
      else if (name !== 'self') break
    }
    if (target !== module) yield target
  }
}

/** The circles among files, and those among folders and files that stand side by side. */
function circles(directory) {
  const modules = readModules(directory)
  const [amongFiles, amongSiblings] = [new Map(), new Map()]
  const link = (graph, from, to) => graph.set(from, (graph.get(from) ?? new Set()).add(to))
  for (const module of modules.keys()) {
    for (const target of dependencies(module, modules)) {
      link(amongFiles, module, target)
      const [from, to] = [module.split('::'), target.split('::')]
      const parting = from.findIndex((name, at) => name !== to[at])
      const sibling = (names) => names.slice(0, parting + 1).join('::')
      if (parting >= 0 && parting < to.length) link(amongSiblings, sibling(from), sibling(to))
    }
  }
  const found = new Set()
  for (const graph of [amongFiles, amongSiblings]) {
    const visited = new Set()
    const visit = (module, way) => {
      if (way.includes(module)) found.add([...way.slice(way.indexOf(module)), module].join(' -> '))
      if (visited.has(module)) return
      visited.add(module)
      for (const next of graph.get(module) ?? []) visit(next, [...way, module])
    }
    for (const module of graph.keys()) visit(module, [])
  }
  return [...found]
}

test.for(['core', 'napi'])('crates/%s has no circle of modules', (name) => {
  expect(circles(join(project, 'crates', name, 'src'))).toEqual([])
})

test.for([
  ['files', { 'a.rs': 'use crate::{b::{X, Y}};', 'b.rs': 'fn f() { super::a::g() }' }],
  ['a parent and its child', { 'a/mod.rs': 'use b::X;', 'a/b.rs': 'use super::Y;' }],
  ['folders', { 'a/mod.rs': '', 'a/x.rs': 'use crate::b::X;', 'a/y.rs': '', 'b.rs': 'use crate::a::y::Y;' }],
])('a circle between %s would be found', ([, sources]) => {
  expect(circles(tree(sources).root)).toHaveLength(1)
})
