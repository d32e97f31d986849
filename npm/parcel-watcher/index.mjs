export * from 'watchpoint/parcel'
export { default } from 'watchpoint/parcel'
