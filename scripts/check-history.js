// Usage: node scripts/check-history.js TSQR
// Fails unless this installed command answers a query about the simulator's run, and serves its dashboard.
const assert = require('node:assert/strict')
const { execFileSync, spawn } = require('node:child_process')
const { once } = require('node:events')
const { createInterface } = require('node:readline')

const [, , tsqr] = process.argv
const SIMULATED_ROWS = 12_000

async function addressOf(server) {
  for await (const line of createInterface({ input: server.stderr })) {
    const address = /http:\/\/[\d.:]+/.exec(line)
    if (address) return address[0]
    console.error(line)
  }
  throw new Error('The dashboard did not start.')
}

async function main() {
  const answer = JSON.parse(execFileSync(tsqr, ['query', '--job', 'demo', '--standardize', '--json']))
  assert.equal(answer.rows, SIMULATED_ROWS)

  const server = spawn(tsqr, ['dashboard', '--job', 'demo', '--http', '0'], { stdio: ['ignore', 'inherit', 'pipe'] })
  const exited = once(server, 'exit')
  try {
    const address = await addressOf(server)
    const get = async (path) => (await fetch(address + path)).text()
    assert.match(await get('/'), /<script type="module"[^>]*>.{1000}/s)
    assert.match(await get('/api/state'), /demo, run \d/)
  } finally {
    server.kill()
    await exited
  }
  console.log('The query and the dashboard answer.')
}

void main()
