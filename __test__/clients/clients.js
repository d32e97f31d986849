// Programs that use chokidar or @parcel/watcher, each with a small project in which it must react to a save.

/**
 * @typedef {object} Client
 * @property {string[]} packages what to install
 * @property {Record<string, string>} files the project, in which `VALUE` stands for what each save changes
 * @property {string[]} command the path of a script in node_modules, and its arguments
 * @property {string} [output] the file in which the new value must turn up; without it, the program's own output
 * @property {boolean} [isOptional] it is tried only with `--all`
 */

const sass = {
  packages: ['sass@2.1.0'],
  files: { 'src/main.scss': "@use 'parts/box';", 'src/parts/_box.scss': '.box { content: "VALUE" }' },
  output: 'out/main.css',
}

/** @type {Record<string, Client>} */
export const clients = {
  nodemon: {
    packages: ['nodemon@3.1.14'],
    files: { 'app.js': "console.log(require('./lib/value.js'))", 'lib/value.js': "module.exports = 'VALUE'" },
    command: ['nodemon/bin/nodemon.js', 'app.js'],
  },
  gulp: {
    packages: ['gulp@5.0.1'],
    files: {
      'gulpfile.js': `
        const { dest, src, watch } = require('gulp')
        const copy = () => src('src/**/*.txt').pipe(dest('out'))
        exports.default = () => watch(['src/**/*.txt', '!src/drafts/**'], { ignoreInitial: false }, copy)`,
      'src/pages/a.txt': 'VALUE',
    },
    command: ['gulp/bin/gulp.js'],
    output: 'out/pages/a.txt',
  },
  sass: { ...sass, command: ['sass/sass.js', '--watch', 'src:out'] },
  'sass --poll': { ...sass, command: ['sass/sass.js', '--watch', '--poll', 'src:out'] },

  'tailwind 3': {
    isOptional: true,
    packages: ['tailwind-3@npm:tailwindcss@3'],
    files: { 'src/pages/a.html': '<p class="content-[VALUE]">' },
    command: ['tailwind-3/lib/cli.js', '--watch=always', '--content', './src/**/*.html', '--output', 'out.css'],
    output: 'out.css',
  },
  'tailwind 4': {
    isOptional: true,
    packages: ['@tailwindcss/cli@4', 'tailwindcss@4'],
    files: { 'in.css': '@import "tailwindcss";', 'src/a.html': '<p class="content-[VALUE]">' },
    command: ['@tailwindcss/cli/dist/index.mjs', '--watch=always', '--input', 'in.css', '--output', 'out.css'],
    output: 'out.css',
  },
  babel: {
    isOptional: true,
    packages: ['@babel/cli@7', '@babel/core@7'],
    files: { 'src/a.js': "'VALUE'" },
    command: ['@babel/cli/bin/babel.js', 'src', '--watch', '--out-dir', 'out'],
    output: 'out/a.js',
  },
  postcss: {
    isOptional: true,
    packages: ['postcss-cli@11', 'postcss@8'],
    files: { 'a.css': '.VALUE {}' },
    command: ['postcss-cli/index.js', 'a.css', '--watch', '--no-map', '--output', 'out.css'],
    output: 'out.css',
  },
  tsup: {
    isOptional: true,
    packages: ['tsup@8', 'typescript@5'],
    files: { 'src/a.js': "import './b.js'", 'src/b.js': "console.log('VALUE')" },
    command: ['tsup/dist/cli-default.js', 'src/a.js', '--watch', '--out-dir', 'out'],
    output: 'out/a.js',
  },
  mocha: {
    isOptional: true,
    packages: ['mocha@12'],
    files: { 'test/a.js': "it('VALUE', () => {})" },
    command: ['mocha/bin/mocha.js', '--watch'],
  },
  'chokidar-cli': {
    isOptional: true,
    packages: ['chokidar-cli@3'],
    files: { 'src/deep/a.txt': 'VALUE' },
    command: ['chokidar-cli/index.js', 'src/**/*.txt', '--initial', '--command', 'cat src/deep/a.txt'],
  },
  jest: {
    isOptional: true,
    packages: ['jest@30'],
    files: { 'package.json': '{}', 'a.test.js': "test('VALUE', () => {})" },
    command: ['jest/bin/jest.js', '--watchAll', '--verbose', '--no-watchman'],
  },
  'webpack-dev-server': {
    isOptional: true,
    packages: ['webpack@5', 'webpack-dev-server@5'],
    files: {
      // The server tells browsers to reload when a static file changes. This prints the file at that moment.
      'serve.js': `
        const { readFileSync } = require('node:fs')
        const Server = require('webpack-dev-server')
        const show = () => console.log(readFileSync('public/index.html', 'utf8'))
        const server = new Server({ host: '127.0.0.1', port: 0 }, require('webpack')({ mode: 'development' }))
        server.sendMessage = (_, type) => type === 'static-changed' && show()
        server.start().then(show)`,
      'src/index.js': '',
      'public/index.html': 'VALUE',
    },
    command: ['./serve.js'],
  },
}
