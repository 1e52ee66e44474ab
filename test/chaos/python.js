const { spawn } = require('node:child_process')
const { once } = require('node:events')
const { join } = require('node:path')
const { text } = require('node:stream/consumers')
require('../../scripts/launcher/typescript').registerTypeScript()

const python = require('../helpers/python.ts').pythonWith(['confluent-kafka', 'fastavro', 'numpy'])

/** Starts a script of this folder. `answer` is the JSON that it prints; if it prints none, the experiment fails. */
function startScript(harness, name, args) {
  const child = spawn(python, [join(__dirname, name), ...args.map(String)], {
    detached: true,
    stdio: ['pipe', 'pipe', 'inherit'],
    env: { ...process.env, OPENBLAS_NUM_THREADS: '1' },
  })
  harness.own(child.pid)
  const answer = Promise.all([text(child.stdout), once(child, 'exit')]).then(([output]) => {
    harness.disown(child.pid)
    return output ? JSON.parse(output) : harness.abort(`${name} failed.`)
  })
  return { stdin: child.stdin, answer }
}

module.exports = { startScript }
