export * from 'watchpoint/chokidar'
export { default } from 'watchpoint/chokidar'
