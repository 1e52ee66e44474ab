// A job's runs are listed in the topic tsqr.JOB.runs.
import { readAll } from '../log/cursor'
import type { Log, OutgoingRecord, TopicPartition, TopicSpec } from '../log/log'
import { splitValue } from '../serde/records/parts'
import { CURRENT_FORMAT, runFormat } from '../serde/records/run'
import { TsqrError, UsageError } from '../support/errors'
import { nearestName } from '../support/nearest-name'
import { excerpts } from '../support/text'
import { valueOf } from '../topology/stage'
import { supersedes } from './migration/manifest'
import { type Manifest, Run, parseManifest, shardsFor } from './run'

export type RunDraft = Omit<Manifest, 'format' | 'run' | 'inputId' | 'shards'>

const CLAIM_ATTEMPTS = 20

export function runsTopic(job: string): string {
  return `tsqr.${job}.runs`
}

export function runsTopicSpec(job: string): TopicSpec {
  return { name: runsTopic(job), partitions: 1, retentionMs: null }
}

/** In order of name. */
export async function listJobs(log: Log): Promise<string[]> {
  return (await log.listTopics()).flatMap((topic) => /^tsqr\.(.+)\.runs$/.exec(topic)?.[1] ?? []).sort()
}

/** In order. Empty if there is no such job. */
export async function listRuns(log: Log, job: string): Promise<Run[]> {
  const topic = runsTopic(job)
  if ((await log.partitionCount(topic)) === null) return []
  const runs = new Map<number, Run>()
  for await (const records of readAll(log, { topic, partition: 0 })) {
    for (const record of records) {
      const manifest = parseManifest(runFormat.decode(valueOf(record)).manifest, topic)
      const known = runs.get(manifest.run)?.manifest
      if (known === undefined || supersedes(manifest, known)) runs.set(manifest.run, new Run(manifest))
    }
  }
  return [...runs.values()]
}

/** The run with this number, or else the latest that is no replay. */
export async function findRun(log: Log, job: string, number?: number): Promise<Run> {
  const runs = await listRuns(log, job)
  if (runs.length === 0) throw await noSuchJob(log, job)
  return pickRun(runs, job, number)
}

export function pickRun(runs: readonly Run[], job: string, number?: number): Run {
  const run = runs.findLast(({ manifest }) =>
    number === undefined ? manifest.replayOf === null : manifest.run === number,
  )
  if (run) return run
  const known = runs.length === 0 ? 'It has none yet.' : `Its runs count from 1 to ${runs.length}.`
  throw new UsageError(`--run: the job ${job} has no run ${number}. ${known}`, { code: 'TSQR_NOT_FOUND' })
}

export async function noSuchJob(log: Log, job: string): Promise<UsageError> {
  const jobs = (await listJobs(log)).filter((name) => name !== job)
  const near = nearestName(job, jobs)
  const hint = near === null ? 'Check its name, and --brokers or TSQR_HOME.' : `Did you mean ${near}?`
  const known = jobs.length === 0 ? 'There is no other.' : `The jobs are ${excerpts(jobs, 20)}.`
  return new UsageError(`--job: there is no job ${job} here. ${hint} ${known}`, { code: 'TSQR_NOT_FOUND' })
}

/** The job that a mistyped name may stand for. */
export async function nearestJob(log: Log, typed: string): Promise<string | null> {
  const others = (await listJobs(log)).filter((job) => job !== typed)
  return nearestName(typed, others)
}

export function manifestOf(draft: RunDraft, run: number, inputId: string | null): Manifest {
  const shards = draft.settings.fleet ? null : shardsFor(draft.startOffsets.length)
  return { format: CURRENT_FORMAT, ...draft, run, inputId, shards }
}

export function partsOf(log: Log, at: TopicPartition, key: string, value: Buffer): OutgoingRecord[] {
  return splitValue(value, {}, log.maxValueBytes()).map((part) => ({ ...at, key: Buffer.from(key), value: part }))
}

export async function storeManifest(log: Log, manifest: Manifest): Promise<void> {
  const value = runFormat.encode({ run: manifest.run, manifest: JSON.stringify(manifest) })
  await log.append(partsOf(log, { topic: runsTopic(manifest.job), partition: 0 }, manifest.id, value))
}

/**
 * Gives the draft the next run number, and makes its topics. Of processes that claim a number at once, the first in the
 * log wins. A loser that wanted a resumable run gets the winner's, so roles that start together share one run.
 */
export async function createRun(log: Log, draft: RunDraft): Promise<Run> {
  const catalogue = runsTopicSpec(draft.job)
  const [inputId] = await Promise.all([
    draft.input === null ? null : log.topicId(draft.input),
    log.ensureTopics([catalogue]),
  ])
  for (let attempt = 0; attempt < CLAIM_ATTEMPTS; attempt++) {
    const runs = await listRuns(log, draft.job)
    const ours = runs.findLast(({ manifest }) => manifest.id === draft.id || (manifest.resumable && draft.resumable))
    if (ours) {
      await log.ensureTopics(ours.topicSpecs(ours.manifest.startOffsets.length))
      return ours
    }
    const run = runs.length + 1
    const manifest = manifestOf(draft, run, inputId)
    // A run that is refused must not be stored, or the next attempt would resume it.
    await log.checkTopics([catalogue, ...new Run(manifest).topicSpecs(draft.startOffsets.length)], 'mend')
    await storeManifest(log, manifest)
  }
  throw new TsqrError(`Too many runs of the job ${draft.job} are starting at once. Try again, or use another --job.`)
}
