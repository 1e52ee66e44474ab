// Loaded ahead of a program, to print how many bytes its sockets received.
const { subscribe } = require('node:diagnostics_channel')

const sockets = []
subscribe('net.client.socket', ({ socket }) => sockets.push(socket))
process.on('exit', () => process.stdout.write(`${sockets.reduce((sum, socket) => sum + socket.bytesRead, 0)}\n`))
