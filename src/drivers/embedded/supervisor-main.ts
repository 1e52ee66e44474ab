// The detached process that owns the embedded services of the home named by its argument.
import { once } from 'node:events'
import { chmodSync, rmSync, statSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { lock } from 'proper-lockfile'
import { messageOf } from '../../support/errors'
import type { Logger } from '../../support/logger'
import { dial, SOCKET_NAME } from './control-socket'
import { Supervisor } from './supervisor'

const log = (message: string): void => console.error(`${new Date().toISOString()} ${message}`)
const logger: Logger = { debug() {}, info: log, warn: log }
const [, , home] = process.argv
const server = createServer().once('listening', supervise)

/** Whoever listens on the socket owns the home. The lock covers only the replacing of a dead owner's socket. */
async function claim(): Promise<void> {
  const retries = { retries: 300, minTimeout: 50, factor: 1 }
  const unlock = await lock(join(home, SOCKET_NAME), { realpath: false, retries })
  try {
    const owner = await dial(home)
    owner?.destroy()
    if (owner) return
    // A relative path is short enough for a socket however deep the home lies.
    process.chdir(home)
    rmSync(SOCKET_NAME, { force: true })
    await once(server.listen(SOCKET_NAME), 'listening')
    // Its replies hold the passwords.
    chmodSync(SOCKET_NAME, 0o600)
  } finally {
    await unlock()
  }
}

function supervise(): void {
  const supervisor = new Supervisor(home, logger, () => {
    server.close()
    process.exit(0)
  })
  server.on('connection', (socket) => void supervisor.serve(socket))
  process.on('SIGTERM', () => supervisor.shutDown())

  // Once the home is deleted no command can reach us. The servers end with this process.
  const socketId = (): number | undefined => statSync(join(home, SOCKET_NAME), { throwIfNoEntry: false })?.ino
  const ours = socketId()
  setInterval(() => socketId() === ours || process.exit(0), 500)
}

// The command that started us may be gone before we answer it.
process.stdout.on('error', () => undefined)
claim().then(
  () => process.stdout.write('ready\n'),
  (error: unknown) => {
    log(messageOf(error))
    process.exit(1)
  },
)
