// Brings a run of an earlier format to today's. Each step is one transaction of one task, so after a crash the next
// attempt goes on with those that are left. The manifest comes last, and no task starts before it.
import { range } from '../../../analysis/dense'
import type { Services } from '../../../drivers/services'
import type { Kernels } from '../../../kernels/kernels'
import { readLast } from '../../../log/cursor'
import { FencedError, type Log, type OutgoingRecord } from '../../../log/log'
import { versionOf } from '../../../serde/binary/record-format'
import { checkpointFormat } from '../../../serde/records/checkpoint'
import type { SchemaIds } from '../../../serde/records/published'
import { CURRENT_FORMAT } from '../../../serde/records/run'
import { sleep, systemClock } from '../../../support/clock'
import type { Logger } from '../../../support/logger'
import { type OutputRecord, valueOf } from '../../../topology/stage'
import type { StageName } from '../../../topology/topology'
import { findRun, partsOf, storeManifest } from '../../catalogue'
import { readWholeCheckpoint } from '../../checkpoints'
import { Run } from '../../run'
import { saveBufferedRows } from './buffered-rows'
import { convertShard } from './fleet-shard'

const ATTEMPTS = 10
const FIRST_RETRY_MS = 250

type MigrationPorts = Pick<Services, 'log' | 'registry'> & { readonly kernels: Kernels; readonly logger: Logger }

type Task = MigrationPorts & { readonly run: Run; readonly stage: StageName; readonly partition: number }

export interface HaltedTask extends Task {
  /** They commit with the task's new checkpoint. */
  readonly outputs: OutputRecord[]
  /** Commits the outputs so far, for what is too much for one transaction. An attempt that crashes leaves them behind. */
  readonly commit: () => Promise<void>
}

/** The stages whose state is more than their checkpoint. Each gives the checkpoint that today's stage starts from. */
const CONVERSIONS: Partial<Record<StageName, typeof convertShard>> = { local: saveBufferedRows, device: convertShard }

/** How far a task has got. The last two are its checkpoint's key. */
type Phase = 'old' | 'halted' | 'checkpoint'

/** A run of today's format is given back as it is. `register` gives ids to the schemas that it now publishes. */
export async function migrateRun(old: Run, ports: MigrationPorts, register: () => Promise<SchemaIds>): Promise<Run> {
  const { log, logger } = ports
  const { manifest } = old
  if (manifest.format === CURRENT_FORMAT) return old
  logger.info(`Migrating run ${manifest.run} of ${manifest.job} to format ${CURRENT_FORMAT}.`)
  const schemaIds = Object.keys(manifest.schemaIds).length > 0 ? { ...(await register()), ...manifest.schemaIds } : {}
  const run = new Run({ ...manifest, format: CURRENT_FORMAT, schemaIds })
  const partitions = await taskCount(old, old.stages[0].name, log)
  await log.checkTopics(run.topicSpecs(partitions), 'mend')
  await log.ensureTopics(run.topicSpecs(partitions))
  // An earlier release cannot read this record, so from here on it does not start.
  await storeManifest(log, manifest)
  for (let attempt = 1; ; attempt++) {
    try {
      await migrateTasks(run, old.stages, ports)
      break
    } catch (error) {
      if (!(error instanceof FencedError) || attempt === ATTEMPTS) throw error
      // Another process is at the same work. Ever longer waits let one of them finish.
      await sleep(systemClock, FIRST_RETRY_MS * 2 ** attempt)
    }
  }
  const migratedAt = await log.offsetOf(run.at({ channel: 'results', partition: 0 }), 'end')
  await storeManifest(log, { ...run.manifest, migratedAt })
  return findRun(log, manifest.job, manifest.run)
}

async function taskCount(run: Run, stage: StageName, log: Log): Promise<number> {
  return (await log.partitionCount(run.checkpoints(stage, 0).topic)) ?? 0
}

async function migrateTasks(run: Run, stages: Run['stages'], ports: MigrationPorts): Promise<void> {
  const tasks: Task[] = []
  for (const { name: stage } of stages)
    for (const partition of range(await taskCount(run, stage, ports.log)))
      tasks.push({ ...ports, run, stage, partition })
  // First every task is halted, quickly: an old process that is still running stops at a checkpoint of today's version.
  const halts = await Promise.allSettled(tasks.map((task) => advance(task, 'old')))
  for (const halt of halts) if (halt.status === 'rejected') throw halt.reason
  for (const task of tasks) await advance(task, 'halted')
}

/** Takes a task from this phase to the next, if it is in it. */
async function advance(task: Task, from: Phase): Promise<void> {
  const { log, run, stage, partition } = task
  const at = run.checkpoints(stage, partition)
  const isDue = async (): Promise<boolean> => {
    const last = await readLast(log, at)
    return from === (last === null || versionOf(valueOf(last)) < CURRENT_FORMAT ? 'old' : String(last.key))
  }
  if (!(await isDue())) return
  const writer = await log.fence(run.transactionalId(stage, partition))
  const outputs: OutputRecord[] = []
  const split = (one: OutputRecord): OutgoingRecord[] => partsOf(log, run.at(one), String(one.key), one.value)
  const commit = (last: OutgoingRecord[] = []): Promise<void> =>
    writer.commit([...outputs.splice(0).flatMap(split), ...last])
  try {
    if (!(await isDue())) return
    const [stored, convert] = [await readWholeCheckpoint(log, at), CONVERSIONS[stage]]
    const checkpoint = convert && from === 'halted' ? await convert(stored, { ...task, outputs, commit }) : stored
    const next: Phase = convert && from === 'old' ? 'halted' : 'checkpoint'
    await commit(partsOf(log, at, next, checkpointFormat.encode(checkpoint)))
  } finally {
    await writer.close()
  }
}
