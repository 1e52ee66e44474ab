import { topLevelOf } from './history-levels'
import { descriptorOf } from './methods'
import type { Settings } from './settings'
import type { Channel } from './stage'

export const ROLES = ['local', 'reduce', 'assemble'] as const
export type Role = (typeof ROLES)[number]

/** Each stage's role, tasks and purpose. A topology wires some of them together, and may describe them more closely. */
const STAGES = {
  local: ['local', 'per-partition', 'opens each block'],
  tree: ['reduce', 'per-partition', 'merges the blocks that would overfill the stack'],
  reduce: ['reduce', 'single', "merges a window's stack"],
  rounds: ['reduce', 'single', 'makes one reflector a round'],
  assemble: ['assemble', 'per-partition', 'applies its factor to each block'],
  incidents: ['reduce', 'single', "merges the partitions' alarms into incidents"],
  route: ['local', 'per-partition', "decodes records, and sends each device's samples to its shard"],
  device: ['reduce', 'per-shard', "builds each device's rows, and factors its windows"],
  rollup: ['reduce', 'single', 'merges summaries into hours and days, for queries'],
} as const

export type StageName = keyof typeof STAGES

export interface StageSpec {
  readonly name: StageName
  readonly role: Role
  /** One task for each input partition, one for each of a fixed number of shards, or one in all. */
  readonly tasks: 'per-partition' | 'per-shard' | 'single'
  readonly purpose: string
  readonly reads: readonly Channel[]
  readonly writes: readonly Channel[]
}

type Wiring = Pick<Settings, 'algo' | 'refine' | 'rOnly' | 'baseline' | 'fleet' | 'windowMs' | 'hopMs' | 'cumulative'>

/** Whether late rows become parts of their windows. Where windows overlap they are dead letters. */
export function keepsLateRows({ windowMs, hopMs, cumulative, fleet }: Wiring): boolean {
  return (windowMs !== null || fleet !== undefined) && hopMs === null && !cumulative
}

/** The first stage is the one that reads the input. */
export function topologyOf(settings: Wiring): StageSpec[] {
  const { algo, refine, rOnly, baseline, fleet, hopMs, cumulative } = settings
  const iterates = refine || descriptorOf(algo).roundPerColumn === true
  // Only the summaries of windows that share no rows add up.
  const overlaps = hopMs !== null || cumulative
  const unused = [
    ...(rOnly ? ['assemble', 'q', 'q-blocks', 'factors', 'late-q'] : []),
    ...(keepsLateRows(settings) ? [] : ['late', 'late-q']),
    ...(baseline || fleet?.learn ? [] : ['incidents', 'scores', 'alarms', 'row-scores']),
    ...(iterates ? [] : ['rounds', 'round-q-blocks', 'round-r-blocks']),
    ...(overlaps ? ['summaries'] : []),
    ...(overlaps || topLevelOf(settings) === 0 ? ['rollup'] : []),
  ]
  const rollup = wire('rollup', ['summaries', 'rollups'], ['rollups'])
  return without(unused, [...(fleet ? fleetStages() : matrixStages(settings, iterates)), rollup])
}

/** Leaves out the stages and the channels of these names. */
export function without(names: readonly string[], stages: readonly StageSpec[]): StageSpec[] {
  const stays = (name: string): boolean => !names.includes(name)
  return stages
    .filter(({ name }) => stays(name))
    .map((stage) => ({ ...stage, reads: stage.reads.filter(stays), writes: stage.writes.filter(stays) }))
}

/** What either topology's rows may lead to, besides results. */
const ROW_OUTPUTS: readonly Channel[] = ['late', 'late-q', 'dead-letters', 'decisions', 'scores']

function wire(name: StageName, reads: Channel[], writes: Channel[], purpose: string = STAGES[name][2]): StageSpec {
  const [role, tasks] = STAGES[name]
  return { name, role, tasks, purpose, reads, writes }
}

/** Many small matrices, each built and factored in one place. */
function fleetStages(): StageSpec[] {
  const outputs: Channel[] = ['results', 'q', 'q-blocks', 'factors', ...ROW_OUTPUTS, 'incidents']
  const assembles = 'applies its factor to each block of a window that has several'
  return [
    wire('route', ['rows'], ['by-device', 'dead-letters']),
    wire('device', ['by-device', 'changelog'], [...outputs, 'changelog', 'summaries']),
    { ...wire('assemble', ['q-blocks', 'factors'], ['q'], assembles), tasks: 'per-shard' },
  ]
}

/** One large matrix, spread over the partitions. Each algorithm wires the shared stages together in its own way. */
function matrixStages(settings: Wiring, iterates: boolean): StageSpec[] {
  const { localWork, factorPerBlock } = descriptorOf(settings.algo)
  const ownOutputs: Channel[] = ['alarms', 'row-scores', ...(keepsLateRows(settings) ? (['summaries'] as const) : [])]
  const concluded: Channel[] = ['results', 'factors', 'summaries']
  return [
    wire('local', ['rows'], ['r-blocks', 'q-blocks', 'tree', ...ROW_OUTPUTS, ...ownOutputs], localWork),
    wire('tree', ['tree'], factorPerBlock ? ['tree', 'tree-tops', 'factors'] : ['tree', 'tree-tops']),
    wire('reduce', ['r-blocks', 'tree-tops'], iterates ? ['carries', 'factors'] : concluded),
    settings.refine
      ? wire('rounds', ['carries', 'round-r-blocks'], concluded, 'merges the refinement round')
      : wire('rounds', ['carries', 'round-r-blocks'], ['results', 'factors', 'carries', 'summaries']),
    wire('assemble', ['q-blocks', 'factors', 'round-q-blocks'], ['q', 'round-q-blocks', 'round-r-blocks']),
    wire('incidents', ['row-scores'], ['incidents']),
  ]
}

export function channelsOf(stages: readonly StageSpec[]): Channel[] {
  return [...new Set(stages.flatMap((stage) => [...stage.reads, ...stage.writes]))]
}

export function hasOnePartition(channel: Channel): boolean {
  return ['results', 'late', 'late-q', 'carries', 'incidents', 'orders'].includes(channel)
}
