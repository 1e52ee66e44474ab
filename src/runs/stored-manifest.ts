// What a stored manifest must hold. Fields that are not listed pass unchecked.
import * as v from 'valibot'
import { TsqrError } from '../support/errors'
import { forTerminal } from '../support/text'
import { ALGORITHMS } from '../topology/settings'
import { upgradeManifest } from './migration/manifest'
import type { Manifest } from './run'

const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0))
const positive = v.pipe(count, v.minValue(1))
const names = v.array(v.string())
const numberOrNull = v.nullable(v.number())
const textOrNull = v.nullable(v.string())

type Settings = Manifest['settings']

/** An object whose fields are checked by the code that uses them. */
function objectOf<T>(): v.GenericSchema<T> {
  return v.custom<T>((value) => typeof value === 'object' && value !== null, 'Expected an object')
}

const layout = v.looseObject({
  format: v.custom<Settings['layout']['format']>((value) => typeof value === 'string', 'Expected a name'),
  schema: textOrNull,
  columns: names,
  width: numberOrNull,
  time: textOrNull,
  timezone: textOrNull,
  missing: names,
  where: v.nullable(objectOf<NonNullable<Settings['layout']['where']>>()),
})

const settings = v.looseObject({
  layout,
  algo: v.picklist(ALGORITHMS),
  refine: v.boolean(),
  svd: v.boolean(),
  rOnly: v.boolean(),
  qPerRow: v.boolean(),
  center: v.boolean(),
  standardize: v.boolean(),
  regress: textOrNull,
  intercept: v.boolean(),
  components: numberOrNull,
  baseline: v.nullable(objectOf<NonNullable<Settings['baseline']>>()),
  windowMs: numberOrNull,
  hopMs: numberOrNull,
  cumulative: v.boolean(),
  halfLifeMs: numberOrNull,
  graceMs: v.number(),
  maxSkewMs: numberOrNull,
  fromMs: numberOrNull,
  toMs: numberOrNull,
  blockRows: count,
  fanIn: count,
  rootBlocks: count,
})

const manifest: v.GenericSchema<unknown, Manifest> = v.looseObject({
  format: positive,
  job: v.string(),
  run: positive,
  id: v.string(),
  createdAt: v.string(),
  origin: v.picklist(['topic', 'file', 'simulator']),
  input: textOrNull,
  inputId: textOrNull,
  startOffsets: v.array(count),
  shards: v.nullable(positive),
  resumable: v.boolean(),
  replayOf: v.nullable(positive),
  sourceColumns: v.array(objectOf<Manifest['sourceColumns'][number]>()),
  choices: objectOf<Manifest['choices']>(),
  settings,
  schemaIds: v.record(v.string(), count),
  retentionMs: v.object({ q: numberOrNull, rows: numberOrNull }),
})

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
