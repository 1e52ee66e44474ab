import { type OptionName, type Options, flagOf, optionsIn } from '../config/options'
import { checkResultOptions, checkOutput } from '../config/resolve'
import { openServices } from '../drivers/services'
import { loadKernels } from '../kernels/variants'
import type { FactorCache } from '../log/factor-cache'
import { listRuns, nearestJob, noSuchJob } from '../runs/catalogue'
import { shapeOf } from '../runs/run'
import { checkFolder } from '../sinks/out-folder'
import { UsageError, refuse } from '../support/errors'
import { adviceText, advise } from './advice/advice'
import { type JobSummary, Session } from './session'
import type { Listeners } from './session-output'
import { fileJob } from './sources/file'
import type { Connect, Connected, InputContext, JobSpec } from './sources/job-spec'
import { replayJob } from './sources/replay'
import { simulatorJob } from './sources/simulator'
import { topicJob, runToResume } from './sources/topic'

export type { JobSummary }

export interface JobHooks extends Listeners, Omit<InputContext, 'options'> {
  /** Rows that come from the caller, in place of the input that the options name. */
  readonly input?: (connect: Connect) => Promise<JobSpec>
  /** Wraps the work of the session, for whatever shows it while it runs. */
  readonly around?: (session: Session, work: () => Promise<JobSummary>) => Promise<JobSummary>
}

const TOPIC_ONLY = ['keepOpen', 'schema', 'run', 'role'] as const
const FILE_ONLY = optionsIn('Ambiguous files')
const SIMULATOR_ONLY = optionsIn('Simulator')

export async function executeJob(command: 'run' | 'replay', options: Options, hooks: JobHooks): Promise<JobSummary> {
  const { logger, signal } = hooks
  checkUsage(command, options)
  const idle = command === 'replay' ? FILE_ONLY.find((name) => options[name] !== undefined) : undefined
  if (idle) logger.warn(`${flagOf(idle)} applies as a file is read, so a replay ignores it. Run the file again.`)
  const { kernels, fallbackReason } = loadKernels(options.kernel)
  if (fallbackReason !== null) logger.warn(fallbackReason)
  if (options.out !== undefined) await checkFolder(options.out, [options.input, options.baseline])

  const context = { options, logger, signal }
  const needsKafka = command === 'replay' || options.topic !== undefined || options.role !== undefined
  const opened: { services?: Connected; spec?: JobSpec; cache?: FactorCache | null } = {}
  async function connect(): Promise<Connected> {
    if (opened.services) return opened.services
    opened.services = { ...context, ...(await openServices(options, logger, !needsKafka)) }
    // A wrong --redis is reported before a run is made, or a first row waited for.
    if (options.redis !== undefined) await opened.services.checkCache()
    return opened.services
  }
  try {
    const finding =
      command === 'replay' ? connect().then(replayJob) : (hooks.input?.(connect) ?? specOfRun(context, connect))
    const spec = (opened.spec = await finding)
    const connected = await connect()
    if (command === 'run' && !spec.resumed) await giveAdvice(spec, connected)
    opened.cache = await cacheFor(spec, connected)
    const session = new Session(spec, connected, opened.cache, kernels)
    const work = (): Promise<JobSummary> => session.execute(hooks)
    return await (hooks.around?.(session, work) ?? work())
  } finally {
    await Promise.all([opened.cache?.close(), opened.spec?.close?.()]).finally(() => opened.services?.close())
  }
}

async function specOfRun(context: InputContext, connect: Connect): Promise<JobSpec> {
  const { options } = context
  if (options.input !== undefined) return fileJob(options.input, context, connect)
  const job = options.job ?? options.topic
  const runs = job === undefined ? [] : await listRuns((await connect()).log, job)
  const simulates = SIMULATOR_ONLY.some((name) => options[name])
  const needsRun = (['once', ...TOPIC_ONLY] as const).some((name) => options[name])
  if (job !== undefined && options.topic === undefined && runs.length === 0 && !simulates) {
    const { log } = await connect()
    // On a cluster of the user's own, a mistyped name must not leave a simulation's topics behind.
    const mayBeTypo = options.brokers && SIMULATOR_ONLY.every((name) => options[name] === undefined)
    if (options.run !== undefined || mayBeTypo) throw await noSuchJob(log, job)
    const near = await nearestJob(log, job)
    const consequence = needsRun ? '' : ', and no --input or --topic, so this runs the simulator'
    context.logger.warn(`There is no job ${job} here${consequence}.${near === null ? '' : ` Did you mean ${near}?`}`)
  }
  const earlier = job === undefined || simulates ? null : runToResume(runs, job, options)
  const topic = options.topic ?? earlier?.manifest.input
  if (typeof topic === 'string') return topicJob(topic, earlier, await connect())
  if (runs.some(({ manifest }) => manifest.origin !== 'simulator'))
    throw new UsageError(`The job ${job} has no run to resume. Give its --input or --topic again, or use tsqr replay.`)
  refuseAny(options, ['once', ...TOPIC_ONLY], 'needs --topic NAME, or the --job of one that has read a topic')
  return simulatorJob(context, connect)
}

/** It is a warning and no refusal, since one matrix of all the rows may be what the user wants. */
async function giveAdvice({ run }: JobSpec, services: Connected): Promise<void> {
  const { options, logger } = services
  const { job, input: topic, startOffsets: offsets, resumable } = run.manifest
  const path = options.input
  const input = path ? { path, options } : topic && { topic, services, offsets, job: resumable ? job : undefined }
  const advice = input && (await advise(input, { ...run.manifest, shape: shapeOf(run.manifest) }))
  if (advice) logger.warn(adviceText(advice))
}

async function cacheFor({ run }: JobSpec, context: Connected) {
  const { options, logger } = context
  // Few of a fleet's windows have factors to share, so it does without Redis.
  if (run.settings.rOnly || run.settings.fleet || options.role?.every((role) => role === 'local')) return null
  const cache = await context.openCache(run.cachePrefix)
  if (cache === null) logger.warn('With no --redis, assemble reads the factors from Kafka, which takes longer.')
  return cache
}

function checkUsage(command: 'run' | 'replay', options: Options): void {
  const { input, topic, once, role, from } = options
  if (input !== undefined) checkResultOptions(options)
  refuse(options.inProcess && options.brokers, '--in-process does not go with --brokers. Choose one.')
  checkOutput(options, options)
  if (once || command === 'replay')
    refuse(role, '--role is for a job that runs until stopped. A bounded run does every stage in one process.')
  if (command === 'replay') return
  if (input)
    refuse(topic, '--input and --topic are two inputs. Choose one, or put the file on the topic with tsqr produce.')
  refuse(options.keepOpen && !once, '--keep-open needs --once.')
  refuse(from === 'latest' && (input ?? once), '--from latest is for a topic that is read until stopped.')
  if (input) refuseAny(options, TOPIC_ONLY, 'is for --topic, not --input')
  else refuseAny(options, FILE_ONLY, 'needs --input FILE')
  if (input ?? topic) refuseAny(options, SIMULATOR_ONLY, 'is for the simulator, which runs when no input is given')
}

function refuseAny(options: Options, names: readonly OptionName[], complaint: string): void {
  for (const name of names) refuse(options[name], `${flagOf(name)} ${complaint}.`)
}
