// What a stored manifest must hold. Settings that are not listed pass unchecked.
import * as v from 'valibot'
import type { ResultOptions } from '../config/options/index'
import type { SourceColumn } from '../input/fields/table'
import { TsqrError } from '../support/errors'
import { forTerminal } from '../support/text'
import { ALGORITHMS, type Settings } from '../topology/settings'
import { upgradeManifest } from './migration/manifest'

const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0))
const positive = v.pipe(count, v.minValue(1))
const numberOrNull = v.nullable(v.number())
const textOrNull = v.nullable(v.string())

/** An object whose fields are checked by the code that uses them. */
function objectOf<T>(): v.GenericSchema<T> {
  return v.custom<T>((value) => typeof value === 'object' && value !== null, 'Expected an object')
}

const layout = v.looseObject({
  ...v.entriesFromList(['schema', 'time', 'timezone'], textOrNull),
  ...v.entriesFromList(['columns', 'missing'], v.array(v.string())),
  format: v.custom<Settings['layout']['format']>((value) => typeof value === 'string', 'Expected a name'),
  width: numberOrNull,
  where: v.nullable(objectOf<NonNullable<Settings['layout']['where']>>()),
})

const settings: v.GenericSchema<unknown, Settings> = v.looseObject({
  ...v.entriesFromList(
    ['refine', 'svd', 'rOnly', 'qPerRow', 'center', 'standardize', 'intercept', 'cumulative'],
    v.boolean(),
  ),
  ...v.entriesFromList(['components', 'windowMs', 'hopMs', 'halfLifeMs', 'maxSkewMs', 'fromMs', 'toMs'], numberOrNull),
  ...v.entriesFromList(['blockRows', 'fanIn', 'rootBlocks'], count),
  layout,
  algo: v.picklist(ALGORITHMS),
  regress: textOrNull,
  baseline: v.nullable(objectOf<NonNullable<Settings['baseline']>>()),
  graceMs: v.number(),
})

const manifest = v.object({
  /** Only `./migration` goes by it. */
  format: positive,
  /** For a migrated run: the results before this offset are an earlier release's, and have no summaries. */
  migratedAt: v.optional(count),
  job: v.string(),
  run: positive,
  /** Tells this run from one that had its name before a reset. */
  id: v.string(),
  createdAt: v.string(),
  origin: v.picklist(['topic', 'file', 'simulator']),
  /** The input topic. Null if it is this run's own `rows` topic. */
  input: textOrNull,
  /** The id that the input topic had at the start, if the broker gave one. */
  inputId: textOrNull,
  /** One for each partition that the input had at the start. */
  startOffsets: v.pipe(v.array(count), v.readonly()),
  /** How many tasks the tree and assemble stages have, if not one for each input partition. Always null for a fleet. */
  shards: v.nullable(positive),
  /** Whether running the job again goes on with this run. */
  resumable: v.boolean(),
  replayOf: v.nullable(positive),
  sourceColumns: v.pipe(v.array(objectOf<SourceColumn>()), v.readonly()),
  /** What the user asked for, and the settings that came of it. */
  choices: objectOf<ResultOptions>(),
  settings,
  schemaIds: v.record(v.string(), count),
  retentionMs: v.object({ q: numberOrNull, rows: numberOrNull }),
})

/** All that there is to know about a run before it starts. Stored as JSON; it holds no secret. */
export type Manifest = Readonly<v.InferOutput<typeof manifest>>

/** `topic` is where the text was found. */
export function parseManifest(text: string, topic: string): Manifest {
  const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), v.transform(upgradeManifest), manifest), text)
  if (parsed.success) return parsed.output
  const [issue] = parsed.issues
  const fault = forTerminal(`${v.getDotPath(issue) ?? 'its text'}: ${issue.message}`)
  throw new TsqrError(
    `A run's description in ${topic} is damaged (${fault}). Only kafka-tsqr may write to that topic. ` +
      'Begin another job with --job.',
  )
}
