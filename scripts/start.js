// `npm start`: builds, then is the command line, in the folder where the user stands.
await import('./build.js')
process.chdir(process.env.INIT_CWD ?? '.')
await import(new URL('../dist/cli.js', import.meta.url).href)

export {}
