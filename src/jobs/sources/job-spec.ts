import { randomUUID } from 'node:crypto'
import { buildScoreModel } from '../../analysis/score-model'
import { type ResultOptions, type Options, defaultOf, resultOptionsIn } from '../../config/options'
import { type InputShape, checkOutput } from '../../config/resolve'
import { readLastJsonLine, readProtoFiles, readUserFile } from '../../config/user-files'
import type { Services } from '../../drivers/services'
import { type RunDraft, createRun } from '../../runs/catalogue'
import { FLEET_FORMATS, FORMATS } from '../../runs/published'
import type { Manifest, Run } from '../../runs/run'
import type { TaskContext } from '../../runtime/task-context'
import { partFormat } from '../../serde/records/parts'
import type { SchemaIds } from '../../serde/records/published'
import { refuse } from '../../support/errors'
import type { Logger } from '../../support/logger'
import type { Settings } from '../../topology/settings'
import type { Channel } from '../../topology/stage'
import { channelsOf, topologyOf } from '../../topology/topology'
import { RowWriter } from './row-writer'

export interface InputContext {
  readonly options: Options
  readonly logger: Logger
  readonly signal: AbortSignal
}

type Baseline = Settings['baseline']
export type Connected = InputContext & Services
/** Opens the services the first time. Sources put that off, so that a mistake costs no start of them. */
export type Connect = () => Promise<Connected>

/** What one command is to do with one run. */
export interface JobSpec {
  readonly run: Run
  readonly resumed?: boolean
  /** Where to stop reading: at these offsets, where the publisher stops, or never. */
  readonly stops: readonly number[] | 'when-published' | null
  /** Writes the run's own input. Resolves with the rows that it left out. */
  readonly publisher?: (signal: AbortSignal) => Promise<number>
  readonly repeat?: TaskContext['repeat']
  /** Whether the publisher may go on for months, so that output is delivered as it comes, like that of a run with no end. */
  readonly isOpenEnded?: boolean
  /** Closes the input file, whether or not it was read. */
  readonly close?: () => Promise<void>
}

/** Takes back the choices by which windows share rows, each of which rules out Q. */
export const NO_OVERLAP: ResultOptions = { hop: undefined, cumulative: undefined, halfLife: undefined }

/** The user's choices on top of those of an earlier run. Naming columns anew replaces both ways of naming them. */
export async function resultOptionsOf(options: Options, earlier: ResultOptions = {}): Promise<ResultOptions> {
  const given = resultOptionsIn(options)
  const schema = options.schema === undefined ? {} : { schemaText: await readUserFile('--schema', options.schema) }
  refuse(options.schema && options.proto, '--schema is for Avro, and --proto for Protobuf. Choose one.')
  const proto = options.proto === undefined ? {} : await readProtoFiles(options.proto)
  const columns = given.columns || given.exclude ? { columns: undefined, exclude: undefined } : {}
  // Refinement belongs to the algorithm that it was asked for with.
  const refine = given.algo !== undefined && given.algo !== earlier.algo ? { refine: undefined } : {}
  // A switch that is turned off takes with it whatever implies it.
  const implying = {
    ...(given.rOnly === false && NO_OVERLAP),
    ...(given.cumulative === false && { halfLife: undefined }),
    ...(given.center === false && { standardize: undefined }),
  }
  // A fleet that keeps its rows for --verify goes on doing so.
  const verify = earlier.verify && { verify: true }
  return { ...earlier, ...columns, ...refine, ...implying, ...given, ...schema, ...proto, ...verify }
}

export async function baselineOf(options: Options, choices: ResultOptions, earlier?: Manifest): Promise<Baseline> {
  const { components = null, confidence = defaultOf('confidence') } = choices
  if (options.baseline !== undefined)
    return buildScoreModel(await readLastJsonLine('--baseline', options.baseline), { components, confidence })
  const stored = earlier?.settings.baseline ?? null
  const changed = (['confidence', 'components'] as const).some((name) => choices[name] !== earlier?.choices[name])
  refuse(!stored && options.confidence, '--confidence needs --baseline FILE.')
  refuse(stored && changed, 'To change --confidence or --components, give --baseline FILE again.')
  return stored
}

/** What a run makes of its input. */
export interface Plan extends Pick<Manifest, 'choices' | 'settings'> {
  readonly shape: InputShape
  readonly rowsRetentionMs?: number
}

export type Outline = Plan &
  Pick<Manifest, 'job' | 'input' | 'startOffsets'> & { resumable?: boolean; replayOf?: number }

/** For a run that writes its own input topic. */
export function ownShape(
  origin: InputShape['origin'],
  sourceColumns: InputShape['sourceColumns'],
  partitions = defaultOf('partitions'),
): InputShape {
  return { origin, format: 'own', width: null, sourceColumns, partitions }
}

/** Resolves with the rows that it left out. */
type Publish = (writer: RowWriter, signal: AbortSignal) => Promise<number>

/** A new run on what `write` gives it. `--job` overrides `name`. */
export async function publishingJob(name: string, plan: Plan, context: Connected, write: Publish): Promise<JobSpec> {
  const { partitions } = plan.shape
  const startOffsets = new Array<number>(partitions).fill(0)
  const run = await startRun({ ...plan, job: context.options.job ?? name, input: null, startOffsets }, context)
  const publisher: JobSpec['publisher'] = async (signal) => {
    const writer = new RowWriter(context.log, run.topic('rows'), partitions)
    const skipped = await write(writer, signal)
    if (!signal.aborted) await writer.flush()
    return skipped
  }
  return { run, stops: 'when-published', publisher }
}

export async function startRun(outline: Outline, context: Connected): Promise<Run> {
  checkOutput(context.options, outline.choices)
  return createRun(context.log, draftOf(outline, context.options, await registerSchemas(outline.settings, context)))
}

export function draftOf(outline: Outline, options: Options, schemaIds: SchemaIds): RunDraft {
  const { job, shape, input, startOffsets, choices, settings, resumable = false, replayOf = null } = outline
  const source = { origin: shape.origin, sourceColumns: shape.sourceColumns, input, startOffsets }
  const birth = { id: randomUUID(), createdAt: new Date().toISOString() }
  const retentionMs = { q: options.retention ?? defaultOf('retention'), rows: outline.rowsRetentionMs ?? null }
  return { ...source, job, resumable, replayOf, choices, settings, ...birth, schemaIds, retentionMs }
}

type Formats = Partial<Record<Channel, { name: string; schemaText: string }>>

/** Under the records' names, since every run's topics are new and its schemas are not. */
export async function registerSchemas(settings: Settings, { registry }: Services): Promise<SchemaIds> {
  const ids: Record<string, number> = {}
  const formats: Formats = settings.fleet ? FLEET_FORMATS : FORMATS
  const used = new Set(channelsOf(topologyOf(settings)).flatMap((channel) => formats[channel] ?? []))
  for (const format of [...used, partFormat]) {
    const id = (await registry?.register(`tsqr.${format.name}`, format.schemaText)) ?? null
    if (id !== null) ids[format.name] = id
  }
  return ids
}
