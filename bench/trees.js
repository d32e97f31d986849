// The trees that are measured. Each is made once.
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { appendFileSync, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { scratch } from './tools.js'

/** @param {string} name @param {(root: string) => void} fill @returns {() => string} */
const made = (name, fill) => () => {
  const root = join(scratch, name)
  if (!existsSync(`${root}.done`)) {
    console.error(`making ${root}`)
    fill(emptied(root))
    execFileSync('sync')
    writeFileSync(`${root}.done`, '')
  }
  return root
}

/** @param {string} directory */
export function emptied(directory) {
  rmSync(directory, { recursive: true, force: true })
  mkdirSync(directory, { recursive: true })
  return directory
}

/** Ten directories in each, `levels` deep, and ten files in each of the deepest. @param {string} root @param {number} levels @param {number} size */
export function decimal(root, levels, size) {
  for (let index = 0; index < 10; index++) {
    if (levels === 0) writeFileSync(join(root, `file-${index}.txt`), randomBytes(size))
    else decimal(/** @type {string} */ (mkdirSync(join(root, `dir-${index}`), { recursive: true })), levels - 1, size)
  }
}

/** Ten files of 1 KiB. */
export const ten = made('10', (root) => decimal(root, 0, 1024))
export const tenThousand = made('10k', (root) => decimal(root, 3, 4096))
export const hundredThousand = made('100k', (root) => decimal(root, 4, 1024))
export const million = made('1m', (root) => decimal(root, 5, 0))
/** As large as `hundredThousand`, with the names of a project: 11,110 directories, and 100,000 files in the deepest. */
export const modules = made('modules', (root) => {
  for (let index = 0; index < 10_000; index++) {
    const [a, b, c, d] = String(index).padStart(4, '0')
    const directory = join(root, `package-${a}`, `area-${b}`, `feature-${c}`, `module-${d}`)
    mkdirSync(directory, { recursive: true })
    for (let file = 0; file < 10; file++) writeFileSync(join(directory, `file-${file}.${file % 2 ? 'ts' : 'js'}`), '')
  }
})
/** Whatever this machine has there. */
export const real = () => '/usr'

/** @param {number} count */
export const flat = (count) =>
  made(`flat-${count}`, (root) => {
    for (let index = 0; index < count; index++) writeFileSync(join(root, `${index}`), '')
  })

const holdingGibibyte = made('large', (root) => {
  for (let part = 0; part < 16; part++) appendFileSync(join(root, 'file'), randomBytes(64 << 20))
})
export const gibibyte = () => join(holdingGibibyte(), 'file')

/**
 * Files of 260 KB on average. Of each twenty, two are copies of another, and two more have another's size, one of
 * them its first 4 KiB too.
 * @param {number} count
 */
export const withDuplicates = (count) =>
  made(`duplicates-${count}`, (root) => {
    let previous = Buffer.alloc(0)
    for (let index = 0; index < count; index++) {
      const role = index % 20
      const size = [1, 3, 5, 7].includes(role) ? previous.length : 20_000 + ((index * 7919) % 480_000)
      const content = role === 1 || role === 3 ? previous : randomBytes(size)
      if (role === 7) previous.copy(content, 0, 0, 4096)
      mkdirSync(join(root, `${index % 97}`), { recursive: true })
      writeFileSync(join(root, `${index % 97}`, `${index}.bin`), content)
      previous = content
    }
  })
