// Usage: node backup.js SOURCE DESTINATION
//
// Makes the destination like the source, and keeps it so.
import { watchMirror } from 'watchpoint'

const [source = 'work', destination = 'backup'] = process.argv.slice(2)

const backup = watchMirror(source, destination, {
  delete: true,
  ignore: ['node_modules', '*.tmp'],
  onError: (error) => console.error(error.message),
})
for (const signal of ['SIGINT', 'SIGTERM']) {
  // The last changes are copied before it stops.
  process.once(signal, () => backup.drain().finally(() => backup.close()))
}

for await (const { copied, deleted } of backup) console.log(`${copied.length} copied, ${deleted.length} deleted`)
