const { execFileSync, spawn } = require('node:child_process')
const { once } = require('node:events')
const fs = require('node:fs')
const { createInterface } = require('node:readline')

const KEPT_ERROR_CHARACTERS = 4000
const running = new Set()
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')))

/** No variable may hold a peer's BLAS back, change what a job does, or have Node parse certificates as it starts. */
function cleanEnvironment(extra) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(TSQR_|NODE_EXTRA_CA_CERTS$|OPENBLAS_(CORETYPE|L2_SIZE)$)/.test(name),
  )
  return { ...Object.fromEntries(inherited), ...extra }
}

/** `ended` resolves when the process exits with 0, and otherwise rejects with the end of its stderr. */
function start(program, args, env) {
  const child = spawn(program, args.map(String), { env: cleanEnvironment(env) })
  running.add(child)
  let complaints = ''
  createInterface({ input: child.stderr }).on('line', (line) => {
    // A Java stack trace would crowd out its own message.
    if (!line.startsWith('\tat ')) complaints = `${complaints}${line}\n`.slice(-KEPT_ERROR_CHARACTERS)
  })
  child.stdin.on('error', () => {}) // `ended` says why it has gone.
  const ended = once(child, 'close').then(([code, signal]) => {
    running.delete(child)
    if (code !== 0) throw new Error(`${program} ended with ${code ?? signal}:\n${complaints}`)
  })
  ended.catch(() => {})
  return { child, ended }
}

/** A whole process, timed from its start to its exit. */
async function runProcess(program, args, env = {}) {
  const startMs = performance.now()
  const { child, ended } = start(program, args, env)
  let output = ''
  child.stdout.setEncoding('utf8').on('data', (text) => (output += text))
  child.stdin.end()
  await ended.catch((error) => {
    throw new Error(error.message + output.slice(-KEPT_ERROR_CHARACTERS))
  })
  return { seconds: (performance.now() - startMs) / 1000, output }
}

/** A whole Node process, with its peak memory. */
async function runMeasured(args, probes = []) {
  const required = [...probes, './peak-memory'].flatMap((probe) => ['--require', require.resolve(probe)])
  const { seconds, output } = await runProcess(process.execPath, [...required, ...args])
  const lastLine = output.lastIndexOf('\n', output.length - 2) + 1
  return { seconds, output: output.slice(0, lastLine), peakMb: Number(output.slice(lastLine)) / 1e6 }
}

/** A process that stays warm: it answers each line of JSON with a line of JSON, and ends when its input does. */
function startServer(program, args, env = {}) {
  const { child, ended } = start(program, args, env)
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]()
  return {
    async ask(request) {
      child.stdin.write(`${JSON.stringify(request)}\n`)
      for (let line = await lines.next(); !line.done; line = await lines.next()) {
        if (line.value.startsWith('{')) return JSON.parse(line.value)
      }
      await ended
      throw new Error(`${program} ended without an answer.`)
    },
    stop() {
      child.stdin.end()
      return ended
    },
  }
}

/** The other end of `startServer`. */
async function serve(answer) {
  for await (const line of createInterface({ input: process.stdin })) {
    console.log(JSON.stringify(await answer(JSON.parse(line))))
  }
}

/** In a container, these need not begin at 0. */
function allowedCores() {
  const [, list] = /^Cpus_allowed_list:\s*(\S+)/m.exec(fs.readFileSync('/proc/self/status', 'utf8'))
  return list.split(',').flatMap((span) => {
    const [first, last = first] = span.split('-').map(Number)
    return Array.from({ length: last - first + 1 }, (_, i) => first + i)
  })
}

/** Holds this process, and those that it starts, to one core for the length of `work`. */
async function onOneCore(work) {
  const cores = allowedCores()
  const holdTo = (list) => execFileSync('taskset', ['--all-tasks', '--cpu-list', '--pid', `${list}`, `${process.pid}`])
  holdTo(cores.slice(0, 1))
  return work().finally(() => holdTo(cores))
}

module.exports = { allowedCores, onOneCore, runMeasured, runProcess, serve, start, startServer }
