// Usage: node rebuild.js
//
// Joins the Markdown files under src into book.md, at the start and after each save.
import { readFile, writeFile } from 'node:fs/promises'
import { glob, watch } from 'watchpoint'

async function build() {
  try {
    const sources = await glob('src/**/*.md', { sort: true })
    const chapters = await Promise.all(sources.map((path) => readFile(path, 'utf8')))
    await writeFile('book.md', chapters.join('\n'))
    console.log(`built from ${sources.length} files`)
  } catch (error) {
    console.error('the build failed:', error)
  }
}

const watcher = watch('src', { include: '*.md', compareContent: true })
// Watching starts before the first build, so that a save during that build leads to another.
await watcher.ready
await build()
for await (const _batch of watcher.batches()) await build()
