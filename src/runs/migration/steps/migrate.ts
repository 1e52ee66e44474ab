// Brings a run of an earlier format to today's. Each step is one transaction of one task, so after a crash the next
// attempt goes on with those that are left. The manifest comes last, and no task starts before it.
import { readLast } from '../../../log/cursor'
import { FencedError, type Log, type OutgoingRecord, type TopicPartition } from '../../../log/log'
import { versionOf } from '../../../serde/binary/record-format'
import { checkpointFormat } from '../../../serde/records/checkpoint'
import { splitValue } from '../../../serde/records/parts'
import type { SchemaIds } from '../../../serde/records/published'
import { CURRENT_FORMAT } from '../../../serde/records/run'
import { sleep, systemClock } from '../../../support/clock'
import { type OutputRecord, valueOf } from '../../../topology/stage'
import type { StageName } from '../../../topology/topology'
import { findRun, storeManifest } from '../../catalogue'
import { readWholeCheckpoint } from '../../checkpoints'
import { Run } from '../../run'
import { saveBufferedRows } from './buffered-rows'
import type { Conversion, MigrationPorts } from './conversion'
import { convertShard } from './fleet-shard'

const ATTEMPTS = 10
const FIRST_RETRY_MS = 250

/** The stages whose state is more than their checkpoint. */
const CONVERSIONS: Partial<Record<StageName, Conversion>> = { local: saveBufferedRows, device: convertShard }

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
  const tasks: { stage: StageName; partition: number }[] = []
  for (const { name: stage } of stages) {
    const length = await taskCount(run, stage, ports.log)
    tasks.push(...Array.from({ length }, (_, partition) => ({ stage, partition })))
  }
  // First every task is halted, quickly: an old process that is still running stops at a checkpoint of today's version.
  const halts = await Promise.allSettled(tasks.map((task) => advance(run, task, 'old', ports)))
  for (const halt of halts) if (halt.status === 'rejected') throw halt.reason
  for (const task of tasks) await advance(run, task, 'halted', ports)
}

/** Takes a task from this phase to the next, if it is in it. */
async function advance(
  run: Run,
  { stage, partition }: { stage: StageName; partition: number },
  from: Phase,
  ports: MigrationPorts,
): Promise<void> {
  const { log } = ports
  const at = run.checkpoints(stage, partition)
  const isDue = async (): Promise<boolean> => {
    const last = await readLast(log, at)
    return from === (last === null || versionOf(valueOf(last)) < CURRENT_FORMAT ? 'old' : String(last.key))
  }
  if (!(await isDue())) return
  const writer = await log.fence(run.transactionalId(stage, partition))
  try {
    if (!(await isDue())) return
    const stored = await readWholeCheckpoint(log, at)
    const recordsOf = (outputs: readonly OutputRecord[]): OutgoingRecord[] =>
      outputs.flatMap((output) => partsOf(run.at(output), String(output.key), output.value, log))
    const task = { run, partition, commit: (outputs: readonly OutputRecord[]) => writer.commit(recordsOf(outputs)) }
    const convert = CONVERSIONS[stage]
    const { checkpoint, outputs } =
      convert && from === 'halted' ? await convert(stored, task, ports) : { checkpoint: stored, outputs: [] }
    const next: Phase = convert && from === 'old' ? 'halted' : 'checkpoint'
    await writer.commit([...recordsOf(outputs), ...partsOf(at, next, checkpointFormat.encode(checkpoint), log)])
  } finally {
    await writer.close()
  }
}

function partsOf(at: TopicPartition, key: string, value: Buffer, log: Log): OutgoingRecord[] {
  return splitValue(value, {}, log.maxValueBytes()).map((part) => ({ ...at, key: Buffer.from(key), value: part }))
}
