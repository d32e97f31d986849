module.exports = require('watchpoint/parcel')
