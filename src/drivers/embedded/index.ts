import { fork } from 'node:child_process'
import { once } from 'node:events'
import { open, readFile } from 'node:fs/promises'
import type { Socket } from 'node:net'
import { join, resolve } from 'node:path'
import { unlessAborted } from '../../support/clock'
import { messageOf, refuse, TsqrError, UnavailableError } from '../../support/errors'
import { makeFolders } from '../../support/folders'
import type { Logger } from '../../support/logger'
import type { Request, ServiceAddresses, StartReply, StopOutcome } from './control-socket'
import { dial, receive, send } from './control-socket'
import { fullDiskError, type HomeUsage, isFull, manageReserve, usageOf } from './disk'
import { redisProgram } from './downloads'
import { clientFile, kafkaFolder, keepPort, keptPort } from './home'
import { endAbandonedKafka, kafkaJava } from './kafka'
import { cannotStart } from './programs'
import { complaint } from './server-process'

export type { HomeUsage }
export { defaultHome } from './directories'

// By way of the package's root, so that the sources, as tests run them, also find the built file.
const SUPERVISOR = join(__dirname, '../../../dist/drivers/embedded/supervisor.js')
const REPLY_TIMEOUT_MS = 300_000
const ATTEMPTS = 5
const DISK_POLL_MS = 100

interface ServiceOptions {
  home: string
  logger: Logger
}

export interface AcquiredServices extends ServiceAddresses {
  /** Aborts, with the error to show, if the services stop, or the disk fills up after `watchDisk`. */
  readonly failed: AbortSignal
  /** For a command that is about to write. It throws if the disk is full already. */
  readonly watchDisk: () => Promise<void>
  readonly usage: () => Promise<HomeUsage>
  /** Returns at once. The services stop in the background, shortly after their last user has left. */
  readonly release: () => void
}

/**
 * Joins the Kafka and Redis of `home`, starting them if need be. The claim ends at `release` or with this process.
 * @throws CannotStartServicesError
 */
export async function acquireServices({ home, logger }: ServiceOptions): Promise<AcquiredServices> {
  const [socket, addresses] = await attach('use', resolve(home), logger)
  const failure = new AbortController()
  const checkDisk = async (): Promise<void> => {
    if (await isFull(home)) failure.abort(fullDiskError(home))
  }
  const stopped = `The embedded Kafka and Redis have stopped (see ${supervisorLog(home)}). Run the command again.`
  const onClose = (): void => void checkDisk().then(() => failure.abort(new TsqrError(stopped)))
  socket.once('close', onClose).unref()
  let diskTimer: NodeJS.Timeout | undefined
  return {
    ...addresses,
    failed: failure.signal,
    async watchDisk() {
      diskTimer ??= setInterval(() => void checkDisk(), DISK_POLL_MS).unref()
      await checkDisk()
      failure.signal.throwIfAborted()
    },
    usage: () => usageOf(resolve(home)),
    release() {
      clearInterval(diskTimer)
      socket.off('close', onClose).destroy()
    },
  }
}

export type KeptServices = ServiceAddresses & { clientFile: string }

/**
 * Keeps the services running, with or without users, until `stopServices`. `port` is Kafka's from now on.
 * @throws CannotStartServicesError
 */
export async function keepServicesUp({ home, logger }: ServiceOptions, port?: number): Promise<KeptServices> {
  if (port !== undefined) await keepPort(home, port).catch((error: unknown) => cannotKeepData(home, error))
  const [socket, addresses] = await attach('up', resolve(home), logger)
  socket.destroy()
  refuse(!('sasl' in addresses), 'An earlier release started these services. Run tsqr down, and then tsqr up again.')
  const [[broker], wanted] = [addresses.brokers, await keptPort(home)]
  if (!broker.endsWith(`:${wanted}`)) {
    const problem =
      `Kafka is up on ${broker}, and not on port ${wanted}: it was running already, or that port was not free. ` +
      'Run tsqr down, and then tsqr up again, if need be with another --port.'
    refuse(port, problem)
    logger.warn(problem)
  }
  return { ...addresses, clientFile: clientFile(resolve(home)) }
}

/** Undoes `keepServicesUp`, and waits for the services to stop, unless a command still uses them. Their data stays. */
export async function stopServices({ home, logger }: ServiceOptions): Promise<StopOutcome> {
  logger.debug(`Asking the services of ${home} to stop.`)
  const socket = await dial(resolve(home))
  if (!socket) await endAbandonedKafka(kafkaFolder(home))
  const outcome = socket && ((await ask(socket, 'down', home)) as StopOutcome | undefined)
  socket?.destroy()
  return outcome ?? { status: 'not-running' }
}

async function attach(request: Request, home: string, logger: Logger): Promise<[Socket, ServiceAddresses]> {
  let problem: string | undefined
  for (let attempt = 0; attempt < ATTEMPTS && problem === undefined; attempt++) {
    await manageReserve(home).catch(() => {})
    const socket = (await dial(home)) ?? (await launchSupervisor(home, logger))
    const reply = socket && ((await ask(socket, request, home)) as StartReply | undefined)
    // No reply means that the supervisor was on its way out.
    if (!reply) continue
    if (!('error' in reply)) return [socket, reply]
    socket.destroy()
    problem = `${reply.error} Put that right, or set TSQR_HOME or --home to an empty folder.`
  }
  const reason = complaint(await readFile(supervisorLog(home), 'utf8').catch(messageOf))
  problem ??= `The services did not start in ${home} (${reason}). Set TSQR_HOME or --home to another folder.`
  cannotStart((await isFull(home)) ? fullDiskError(home).message : problem)
}

async function ask(socket: Socket, request: Request, home: string): Promise<unknown> {
  send(socket, request)
  const reply = await unlessAborted(receive(socket), AbortSignal.timeout(REPLY_TIMEOUT_MS))
  if (!reply) socket.destroy()
  if (reply !== null) return reply
  throw new UnavailableError(`The embedded services do not answer. End the tsqr supervisor process of ${home}.`)
}

async function launchSupervisor(home: string, logger: Logger): Promise<Socket | undefined> {
  if (process.platform === 'win32') cannotStart('The embedded services do not run on Windows. Use WSL, or --brokers.')
  // Done here and not in the supervisor, so that the user sees the downloads and can interrupt them.
  await kafkaJava(logger)
  await redisProgram(logger)

  const log = await makeFolders(home, 0o700)
    .then(() => open(supervisorLog(home), 'a'))
    .catch((error: unknown) => cannotKeepData(home, error))
  logger.info(`Starting Kafka and Redis, with their data in ${home}.`)
  // In a session of its own, the supervisor never hears the terminal's Ctrl-C.
  const child = fork(SUPERVISOR, [home], { detached: true, execArgv: [], stdio: ['ignore', log.fd, log.fd, 'ipc'] })
  await once(child, 'disconnect').catch(() => {})
  child.unref()
  await log.close()
  return dial(home)
}

function cannotKeepData(home: string, error: unknown): never {
  cannotStart(`Cannot keep data in ${home} (${messageOf(error)}). Set TSQR_HOME or --home to another folder.`)
}

const supervisorLog = (home: string): string => join(home, 'supervisor.log')
