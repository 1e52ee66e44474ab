import { type FleetColumns, fleetFlag, fleetSettings } from '../../config/fleet'
import { checkResultOptions, onePassFlag } from '../../config/resolve'
import { type Services, withServices } from '../../drivers/services'
import { type NeededTopic, runOnTopic, topicsOf } from '../../jobs/admin/run-topics'
import { loadKernels } from '../../kernels/variants'
import { formatSettings } from '../../log/topic-settings'
import type { Run } from '../../runs/run'
import type { Channel } from '../../topology/stage'
import { type StageSpec, topologyOf } from '../../topology/topology'
import { type Command, onRun } from '../command'
import { table } from '../format'

type TopicOf = (channel: Channel) => string

/** The wiring does not depend on the fields. */
const ANY_COLUMNS: FleetColumns = {
  sampling: { source: null, by: [], each: null, pivot: [], value: null, include: null, exclude: [] },
  columns: [],
  regress: null,
  rate: [],
}

export const describe: Command = {
  name: 'describe',
  summary: 'show the stages and topics of a job or an algorithm',
  ownFlags: { '--mermaid': 'as a Mermaid flowchart' },
  examples: [
    '--algo cholesky --refine --mermaid',
    '--by host --learn 1h',
    '--job telemetry',
    '--topic pumps --window 10s',
  ],
  async run(context) {
    const { options, own, terminal, signal } = context
    const render = own.mermaid ? asMermaid : options.json ? asJson : asText
    const show = async (run: Run, { log }: Services): Promise<void> =>
      terminal.print(render(run.stages, (channel) => run.topic(channel), await topicsOf(log, run)))
    const { topic } = options
    if (topic !== undefined) {
      const job = { options, logger: terminal, signal, kernels: loadKernels(options.kernel).kernels }
      return withServices(options, terminal, async (services) => show(await runOnTopic(topic, job, services), services))
    }
    if (options.job !== undefined) return onRun(show)(context)
    checkResultOptions(options)
    const rOnly = onePassFlag(options) !== null
    const { algo = 'direct', refine = false, window: windowMs = null, hop: hopMs = null, cumulative = false } = options
    const fleet = fleetFlag(options) === null ? undefined : fleetSettings(options, ANY_COLUMNS, rOnly)
    const stages = topologyOf({ algo, refine, rOnly, baseline: null, windowMs, hopMs, cumulative, fleet })
    await terminal.print(render(stages, (channel) => channel))
    if (render === asText)
      terminal.info('For the topics that an admin must create, and their settings, add --topic NAME.')
  },
}

function asJson(stages: readonly StageSpec[], topicOf: TopicOf, topics?: readonly NeededTopic[]): string {
  return JSON.stringify({
    stages: stages.map((stage) => ({ ...stage, reads: stage.reads.map(topicOf), writes: stage.writes.map(topicOf) })),
    topics,
  })
}

function asText(stages: readonly StageSpec[], topicOf: TopicOf, topics?: readonly NeededTopic[]): string {
  const lines = stages.flatMap(({ name, role, tasks, purpose, reads, writes }) => [
    `${name}: ${purpose} (--role ${role}; ${tasks === 'single' ? 'one task' : tasks.replace('per-', 'a task for each ')})`,
    `  reads   ${reads.map((channel) => topicOf(channel) + (viaRedis(stages, channel) ? ' (from Redis first)' : '')).join(', ')}`,
    `  writes  ${writes.map(topicOf).join(', ')}`,
  ])
  if (topics === undefined) return lines.join('\n')
  const rows = topics.map(({ name, partitions, settings }) => [name, partitions, formatSettings(settings)])
  const heading = 'The job makes these topics. Where its user may not, an admin must:'
  return [...lines, '', heading, table(['topic', 'partitions', 'settings'], rows)].join('\n')
}

function asMermaid(stages: readonly StageSpec[], topicOf: TopicOf): string {
  const topic = (channel: Channel): string => `topic_${channel.replaceAll('-', '_')}[("${topicOf(channel)}")]`
  const lines = stages.flatMap(({ name, purpose, reads, writes }) => [
    `${name}["${name}: ${purpose}"]`,
    ...reads.map((channel) => `${topic(channel)} ${viaRedis(stages, channel) ? '-- Redis -->' : '-->'} ${name}`),
    ...writes.map((channel) => `${name} --> ${topic(channel)}`),
  ])
  return ['flowchart LR', ...lines].join('\n  ')
}

/** A fleet does without Redis. */
function viaRedis([first]: readonly StageSpec[], channel: Channel): boolean {
  return channel === 'factors' && first.name !== 'route'
}
