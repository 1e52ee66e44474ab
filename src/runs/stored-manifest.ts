// What a stored manifest must hold. Fields that are not listed pass unchecked.
import * as v from 'valibot'
import { TsqrError } from '../support/errors'
import { forTerminal } from '../support/text'
import { ALGORITHMS } from '../topology/settings'
import { upgradeManifest } from './migration/manifest'
import type { Manifest } from './run'

const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0))
const positive = v.pipe(count, v.minValue(1))
const numberOrNull = v.nullable(v.number())
const textOrNull = v.nullable(v.string())

type Settings = Manifest['settings']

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

const settings = v.looseObject({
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

const manifest: v.GenericSchema<unknown, Manifest> = v.looseObject({
  ...v.entriesFromList(['job', 'id', 'createdAt'], v.string()),
  ...v.entriesFromList(['input', 'inputId'], textOrNull),
  ...v.entriesFromList(['format', 'run'], positive),
  ...v.entriesFromList(['shards', 'replayOf'], v.nullable(positive)),
  origin: v.picklist(['topic', 'file', 'simulator']),
  startOffsets: v.array(count),
  resumable: v.boolean(),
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
