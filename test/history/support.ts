// A history made of known rows, with the real writer and rollup stage, and what ml-matrix says of those rows.
import { Matrix, SingularValueDecomposition, covariance, pseudoInverse } from 'ml-matrix'
import { summarize } from '../../src/analysis/summary'
import { LocalLog } from '../../src/drivers/in-process/local-log'
import { queryRun } from '../../src/history/query'
import { fromRows } from '../../src/kernels/matrix'
import { Run } from '../../src/runs/run'
import { TaskManager } from '../../src/runtime/task-manager'
import { splitValue } from '../../src/serde/records/parts'
import { CURRENT_FORMAT } from '../../src/serde/records/run'
import { systemClock } from '../../src/support/clock'
import { silentLogger } from '../../src/support/logger'
import { SummaryWriter } from '../../src/topology/summary-writer'
import { kernels } from '../analysis/support'
import { expectNear } from '../helpers/pipeline'

export const HOUR = 3_600_000

/** A part is { key, start, columns, rows }. */
export async function newHistory({ windowMs = HOUR, shards = 2, messageBytes = Infinity, ...more } = {}) {
  const layout = { columns: [], sampling: { by: ['device'] } }
  const settings = {
    algo: 'direct',
    blockRows: 1,
    layout,
    windowMs,
    hopMs: null,
    cumulative: false,
    baseline: null,
    fleet: { shards },
    ...more,
  }
  const stored = { shards: null, input: null, startOffsets: [0], schemaIds: {}, retentionMs: { q: null, rows: null } }
  const run = new Run({ format: CURRENT_FORMAT, job: 'job', run: 1, settings, ...stored })
  const log = new LocalLog(systemClock)
  await log.ensureTopics(run.topicSpecs(1))
  const source = { log, run, kernels }
  return {
    source,
    async publish(parts) {
      const writers = Array.from({ length: shards }, (_, partition) =>
        SummaryWriter.for({ keepsHistory: true, settings, partition }, 'test'),
      )
      for (const { key, start, columns, rows } of parts) {
        const summary = await summarize(fromRows(rows), kernels)
        writers[key.charCodeAt(key.length - 1) % shards].add(key, columns, start, start + (windowMs ?? 0), summary)
      }
      for (const output of writers.flatMap((writer) => writer.records())) {
        const values = splitValue(output.value, {}, messageBytes)
        await log.append(values.map((value) => ({ ...run.at(output), key: Buffer.from(output.key), value })))
      }
    },
    /** Starts the stage from its checkpoint, and lets it catch up. */
    rollUp() {
      const only = Object.create(run, { stages: { value: run.stages.filter(({ name }) => name === 'rollup') } })
      const tuning = { fetchBytes: 1 << 16, messageBytes, checkpointMs: 0, purgeMs: 0, cacheWaitMs: 0 }
      const bounds = { partitions: 1, stops: () => [0], close: true }
      const context = { ...source, run: only, clock: systemClock, logger: silentLogger, observers: [], bounds, tuning }
      return new TaskManager(context, ['reduce']).run(new AbortController().signal)
    },
    async query(question) {
      const results = []
      for await (const result of queryRun(source, question)) results.push(result)
      return results
    },
  }
}

export function rowsIn(parts, columns) {
  return parts
    .filter((part) => columns.every((name) => part.columns.includes(name)))
    .flatMap((part) => part.rows.map((row) => columns.map((name) => row[part.columns.indexOf(name)])))
}

/** Taking the first row away is exact for a small spread around a large mean. */
const aboutFirst = (rows, first = rows[0]) => new Matrix(rows.map((row) => row.map((x, j) => x - first[j])))

export function expectOfRows(result, rows, { center = false, standardize = false } = {}) {
  expect(result).toMatchObject({ status: 'ok', rows: rows.length })
  const a = aboutFirst(rows)
  expectNear(
    result.columnMeans,
    a.mean('column').map((mean, j) => mean + rows[0][j]),
    1e-14,
  )
  if (rows.length < 2) return
  const matrix = center || standardize ? a.clone().center('column') : new Matrix(rows)
  if (standardize) matrix.divRowVector(a.standardDeviation('column').map((spread) => spread || 1))
  const r = new Matrix(result.r)
  expectNear(r.transpose().mmul(r).to2DArray(), matrix.transpose().mmul(matrix).to2DArray(), 1e-12)
  const { diagonal } = new SingularValueDecomposition(matrix, { autoTranspose: true })
  expectNear(result.singularValues, diagonal.slice(0, result.singularValues.length), 1e-12)
}

export function mahalanobis(rows, reference, rank = rows[0].length) {
  const usual = aboutFirst(reference)
  const errors = aboutFirst(rows, reference[0]).subRowVector(usual.mean('column'))
  return Math.sqrt(
    errors
      .mmul(pseudoInverse(covariance(usual), 1e-12))
      .mul(errors)
      .sum() /
      rows.length /
      rank,
  )
}
