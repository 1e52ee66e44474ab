import { topLevelOf } from './history-levels'
import { descriptorOf } from './methods/algorithms'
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

function when<T>(condition: boolean, ...items: T[]): T[] {
  return condition ? items : []
}

type Wiring = Pick<Settings, 'algo' | 'refine' | 'rOnly' | 'baseline' | 'fleet' | 'windowMs' | 'hopMs' | 'cumulative'>

/** Whether late rows become parts of their windows. Where windows overlap they are dead letters. */
export function keepsLateRows({ windowMs, hopMs, cumulative, fleet }: Wiring): boolean {
  return (windowMs !== null || fleet !== undefined) && hopMs === null && !cumulative
}

function lateChannels(settings: Wiring): Channel[] {
  return when<Channel>(keepsLateRows(settings), 'late', ...when<Channel>(!settings.rOnly, 'late-q'))
}

/** The first stage is the one that reads the input. */
export function topologyOf(settings: Wiring): StageSpec[] {
  const stages = settings.fleet ? fleetTopology(settings) : matrixTopology(settings)
  return settings.hopMs === null && !settings.cumulative ? withHistory(stages, settings) : stages
}

/** Only for windows that share no rows, whose summaries add up. */
function withHistory(stages: readonly StageSpec[], settings: Wiring): StageSpec[] {
  const publishes = ({ writes }: StageSpec): boolean => writes.includes('results') || writes.includes('late')
  return [
    ...stages.map((stage): StageSpec =>
      publishes(stage) ? { ...stage, writes: [...stage.writes, 'summaries'] } : stage,
    ),
    ...when<StageSpec>(topLevelOf(settings) > 0, {
      name: 'rollup',
      role: 'reduce',
      tasks: 'single',
      purpose: 'merges summaries into hours and days, for queries',
      reads: ['summaries', 'rollups'],
      writes: ['rollups'],
    }),
  ]
}

/** Many small matrices, each built and factored in one place. */
function fleetTopology(settings: Wiring): StageSpec[] {
  const { rOnly, baseline, fleet } = settings
  return [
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
      writes: [
        'results',
        ...when<Channel>(!rOnly, 'q', 'q-blocks', 'factors'),
        ...lateChannels(settings),
        ...when<Channel>(baseline !== null || fleet?.learn !== undefined, 'scores', 'incidents'),
        'dead-letters',
        'changelog',
        'decisions',
      ],
    },
    ...when<StageSpec>(!rOnly, {
      name: 'assemble',
      role: 'assemble',
      tasks: 'per-shard',
      purpose: 'applies its factor to each block of a window that has several',
      reads: ['q-blocks', 'factors'],
      writes: ['q'],
    }),
  ]
}

/** One large matrix, spread over the partitions. Each algorithm wires the shared stages together in its own way. */
function matrixTopology(settings: Wiring): StageSpec[] {
  const { algo, refine, rOnly, baseline } = settings
  const { localWork, roundPerColumn, factorPerBlock } = descriptorOf(algo)
  const iterates = refine || roundPerColumn
  const tall = (...channels: Channel[]): Channel[] => when(!rOnly, ...channels)
  return [
    {
      name: 'local',
      role: 'local',
      tasks: 'per-partition',
      purpose: localWork,
      reads: ['rows'],
      writes: [
        'r-blocks',
        ...tall('q-blocks'),
        'tree',
        ...lateChannels(settings),
        'dead-letters',
        'decisions',
        ...when<Channel>(baseline !== null, 'scores', 'alarms', 'row-scores'),
      ],
    },
    {
      name: 'tree',
      role: 'reduce',
      tasks: 'per-partition',
      purpose: 'merges the blocks that would overfill the stack',
      reads: ['tree'],
      writes: ['tree', 'tree-tops', ...(factorPerBlock ? tall('factors') : [])],
    },
    {
      name: 'reduce',
      role: 'reduce',
      tasks: 'single',
      purpose: "merges a window's stack",
      reads: ['r-blocks', 'tree-tops'],
      writes: [iterates ? 'carries' : 'results', ...tall('factors')],
    },
    ...when<StageSpec>(iterates, {
      name: 'rounds',
      role: 'reduce',
      tasks: 'single',
      purpose: refine ? 'merges the refinement round' : 'makes one reflector a round',
      reads: ['carries', 'round-r-blocks'],
      writes: ['results', 'factors', ...when<Channel>(!refine, 'carries')],
    }),
    ...when<StageSpec>(!rOnly, {
      name: 'assemble',
      role: 'assemble',
      tasks: 'per-partition',
      purpose: 'applies its factor to each block',
      reads: ['q-blocks', 'factors', ...when<Channel>(iterates, 'round-q-blocks')],
      writes: ['q', ...when<Channel>(iterates, 'round-q-blocks', 'round-r-blocks')],
    }),
    ...when<StageSpec>(baseline !== null, {
      name: 'incidents',
      role: 'reduce',
      tasks: 'single',
      purpose: "merges the partitions' alarms into incidents",
      reads: ['row-scores'],
      writes: ['incidents'],
    }),
  ]
}

export function channelsOf(stages: readonly StageSpec[]): Channel[] {
  return [...new Set(stages.flatMap((stage) => [...stage.reads, ...stage.writes]))]
}

export function hasOnePartition(channel: Channel): boolean {
  return ['results', 'late', 'late-q', 'carries', 'incidents', 'orders'].includes(channel)
}
