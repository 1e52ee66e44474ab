import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, existsSync, openSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { sleep, systemClock } from '../../support/clock'
import { TsqrError } from '../../support/errors'
import { isListening } from './ports'
import { withUtf8 } from './programs'

const START_TIMEOUT_MS = 180_000
const STOP_TIMEOUT_MS = 30_000

export interface ServerProcess {
  pid: number
  port: number
  /** Settles when the process has ended, for whatever reason. */
  exited: Promise<void>
  /** Asks the server to stop, kills it if it does not, and waits for its end. SIGKILL stages a crash. */
  stop(signal?: 'SIGTERM' | 'SIGKILL'): Promise<void>
}

interface ServerCommand {
  name: string
  command: string
  args: readonly string[]
  port: number
  logFile: string
  pidFile?: string
}

/** Starts a server and waits until it listens. It is deaf to the terminal's Ctrl-C, and ends when this process does. */
export async function startServer(server: ServerCommand): Promise<ServerProcess> {
  const { name, command, args, port, logFile, pidFile } = server
  if (existsSync(logFile)) renameSync(logFile, `${logFile}.previous`)
  const log = openSync(logFile, 'a')
  const child = spawn(command, args, { env: withUtf8(process.env), detached: true, stdio: ['ignore', log, log] })
  closeSync(log)
  const { pid } = child
  if (pid === undefined) throw new TsqrError(`${name} could not be run: ${String((await once(child, 'error'))[0])}`)

  const cutLeash = leash(pid)
  const exited = once(child, 'exit').then(cutLeash)
  const stop: ServerProcess['stop'] = async (signal = 'SIGTERM') => {
    child.kill(signal)
    const timer = setTimeout(() => child.kill('SIGKILL'), STOP_TIMEOUT_MS)
    await exited
    clearTimeout(timer)
  }
  if (pidFile) writeFileSync(pidFile, String(pid))

  const deadline = systemClock.nowMs() + START_TIMEOUT_MS
  while (child.exitCode === null && child.signalCode === null && systemClock.nowMs() < deadline) {
    if (await isListening(port)) return { pid, port, exited, stop }
    await sleep(systemClock, 25)
  }
  await stop('SIGKILL')
  throw new TsqrError(`${name} did not start: ${complaint(readFileSync(logFile, 'utf8'))} (see ${logFile}).`)
}

/** A shell waits on a pipe from this process. However we die, SIGKILL included, the pipe closes and it ends `pid`. */
function leash(pid: number): () => void {
  const shell = spawn('/bin/sh', ['-c', 'read -r _; kill "$0"; kill -CONT "$0"', String(pid)], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  })
  return () => void shell.kill('SIGKILL')
}

/** The line of a server's output that most likely says what went wrong. */
export function complaint(output: string): string {
  const lines = output.split('\n').filter((line) => /^\S/.test(line))
  const likeliest = lines.findLast((line) => /exception|error|fail/i.test(line)) ?? lines.at(-1)
  return likeliest?.slice(0, 300) ?? 'it gave no reason'
}
