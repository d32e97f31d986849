module.exports = require('watchpoint/chokidar')
