import { topLevelOf } from './history-levels'
import { descriptorOf } from './methods'
import type { Settings } from './settings'
import type { Channel } from './stage'

export const ROLES = ['local', 'reduce', 'assemble'] as const
export type Role = (typeof ROLES)[number]

export type StageName = Role | 'tree' | 'rounds' | 'incidents' | 'route' | 'device' | 'rollup'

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
  return without(unused, [...(fleet ? FLEET : matrixStages(settings, iterates)), ROLLUP])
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

const ROLLUP: StageSpec = {
  name: 'rollup',
  role: 'reduce',
  tasks: 'single',
  purpose: 'merges summaries into hours and days, for queries',
  reads: ['summaries', 'rollups'],
  writes: ['rollups'],
}

/** Many small matrices, each built and factored in one place. */
const FLEET: readonly StageSpec[] = [
  {
    name: 'route',
    role: 'local',
    tasks: 'per-partition',
    purpose: "decodes records, and sends each device's samples to its shard",
    reads: ['rows'],
    writes: ['by-device', 'dead-letters'],
  },
  {
    name: 'device',
    role: 'reduce',
    tasks: 'per-shard',
    purpose: "builds each device's rows, and factors its windows",
    reads: ['by-device', 'changelog'],
    writes: ['results', 'q', 'q-blocks', 'factors', ...ROW_OUTPUTS, 'incidents', 'changelog', 'summaries'],
  },
  {
    name: 'assemble',
    role: 'assemble',
    tasks: 'per-shard',
    purpose: 'applies its factor to each block of a window that has several',
    reads: ['q-blocks', 'factors'],
    writes: ['q'],
  },
]

/** One large matrix, spread over the partitions. Each algorithm wires the shared stages together in its own way. */
function matrixStages(settings: Wiring, iterates: boolean): StageSpec[] {
  const { algo, refine } = settings
  const { localWork, factorPerBlock } = descriptorOf(algo)
  const lateSummaries: Channel[] = keepsLateRows(settings) ? ['summaries'] : []
  return [
    {
      name: 'local',
      role: 'local',
      tasks: 'per-partition',
      purpose: localWork,
      reads: ['rows'],
      writes: ['r-blocks', 'q-blocks', 'tree', ...ROW_OUTPUTS, 'alarms', 'row-scores', ...lateSummaries],
    },
    {
      name: 'tree',
      role: 'reduce',
      tasks: 'per-partition',
      purpose: 'merges the blocks that would overfill the stack',
      reads: ['tree'],
      writes: factorPerBlock ? ['tree', 'tree-tops', 'factors'] : ['tree', 'tree-tops'],
    },
    {
      name: 'reduce',
      role: 'reduce',
      tasks: 'single',
      purpose: "merges a window's stack",
      reads: ['r-blocks', 'tree-tops'],
      writes: iterates ? ['carries', 'factors'] : ['results', 'factors', 'summaries'],
    },
    {
      name: 'rounds',
      role: 'reduce',
      tasks: 'single',
      purpose: refine ? 'merges the refinement round' : 'makes one reflector a round',
      reads: ['carries', 'round-r-blocks'],
      writes: refine ? ['results', 'factors', 'summaries'] : ['results', 'factors', 'carries', 'summaries'],
    },
    {
      name: 'assemble',
      role: 'assemble',
      tasks: 'per-partition',
      purpose: 'applies its factor to each block',
      reads: ['q-blocks', 'factors', 'round-q-blocks'],
      writes: ['q', 'round-q-blocks', 'round-r-blocks'],
    },
    {
      name: 'incidents',
      role: 'reduce',
      tasks: 'single',
      purpose: "merges the partitions' alarms into incidents",
      reads: ['row-scores'],
      writes: ['incidents'],
    },
  ]
}

export function channelsOf(stages: readonly StageSpec[]): Channel[] {
  return [...new Set(stages.flatMap((stage) => [...stage.reads, ...stage.writes]))]
}

export function hasOnePartition(channel: Channel): boolean {
  return ['results', 'late', 'late-q', 'carries', 'incidents', 'orders'].includes(channel)
}
