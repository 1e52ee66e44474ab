const { spawn } = require('node:child_process')
const { once } = require('node:events')
const { closeSync, openSync, readFileSync } = require('node:fs')
const { join } = require('node:path')

const TSQR = join(__dirname, '../../bin/tsqr.js')
/** The user's own settings must not reach the job. */
const ENV = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('TSQR_')))

/** One `tsqr run --role` process, and those that replace it. If it ends unbidden, the experiment fails. */
class Worker {
  #child = null
  #exited = null
  #ending = false

  constructor(harness, role, name, flags) {
    Object.assign(this, { harness, role, name, flags })
    this.logFile = join(harness.dir, `${name}.log`)
  }

  get pid() {
    return this.#child.pid
  }

  get running() {
    return this.#child !== null
  }

  start(kernel = 'auto') {
    this.#spawn(['run', ...this.flags, '--role', this.role, '--kernel', kernel])
  }

  #spawn(args) {
    const log = openSync(this.logFile, 'a')
    // Detached, or Ctrl-C would reach it, and Linux would give all the workers together the CPU share of one broker.
    const child = spawn(process.execPath, [TSQR, ...args], {
      env: ENV,
      cwd: this.harness.dir,
      detached: true,
      stdio: ['ignore', 'ignore', log],
    })
    closeSync(log)
    this.harness.own(child.pid)
    this.#child = child
    this.#ending = false
    this.#exited = once(child, 'exit').then(([code, signal]) => {
      this.harness.disown(child.pid)
      this.#child = null
      if (!this.#ending) this.#fail(`exited by itself (${signal ?? code})`)
      return code
    })
  }

  /** Runs every role to the input's end, and closes the windows that are open. */
  runOnce() {
    return this.#complete(['run', ...this.flags, '--once'])
  }

  /** Takes the same input again, in one process that nothing disturbs. */
  replay(flags) {
    return this.#complete(['replay', ...flags])
  }

  async #complete(args) {
    this.#spawn(args)
    this.#ending = true
    const code = await this.#exited
    if (code !== 0) this.#fail(`did not finish the run (${code})`)
  }

  signal(name) {
    this.#child.kill(name)
  }

  async kill() {
    await this.#end('SIGKILL')
  }

  async stop() {
    const exited = this.#end('SIGTERM')
    await this.harness.until(`${this.name} to stop`, () => !this.running)
    const code = await exited
    if (code !== 0) this.#fail(`did not stop cleanly (${code})`)
  }

  #end(signal) {
    this.#ending = true
    this.signal(signal)
    return this.#exited
  }

  #fail(what) {
    const lastLines = readFileSync(this.logFile, 'utf8').trimEnd().split('\n').slice(-12)
    this.harness.abort([`${this.name} ${what}. Its log ends:`, ...lastLines].join('\n  '))
  }
}

module.exports = { Worker }
