import { fleetFlag, fleetSettings } from '../../config/fleet'
import { checkResultOptions, onePassFlag } from '../../config/resolve'
import type { Services } from '../../drivers/services'
import { runOnTopic } from '../../jobs/sources/topic'
import type { TopicSpec } from '../../log/log'
import { formatSettings, requiredSettings } from '../../log/topic-settings'
import { runsTopicSpec } from '../../runs/catalogue'
import type { Run } from '../../runs/run'
import type { Channel } from '../../topology/stage'
import { type StageSpec, topologyOf } from '../../topology/topology'
import { type Command, connected, onRun } from '../command'
import { table } from '../format'

type TopicOf = (channel: Channel) => string

export const describe: Command = {
  summary: 'show the stages and topics of a job or an algorithm',
  ownFlags: { '--mermaid': 'as a Mermaid flowchart' },
  examples: [
    '--algo cholesky --refine --mermaid',
    '--by host --learn 1h',
    '--job telemetry',
    '--topic pumps --window 10s',
  ],
  async run(context) {
    const { options, own, terminal } = context
    const render = own.mermaid ? asMermaid : options.json ? asJson : asText
    async function show(run: Run, { log }: Services): Promise<void> {
      const { job, input, startOffsets } = run.manifest
      const ofInput = (input === null ? null : await log.partitionCount(input)) ?? startOffsets.length
      const topics = [runsTopicSpec(job), ...run.topicSpecs(ofInput)]
      await terminal.print(render(run.stages, (channel) => run.topic(channel), topics))
    }
    const { topic } = options
    if (topic) return connected(context, async (services) => show(await runOnTopic(topic, services), services))
    if (options.job !== undefined) return onRun(show)(context)
    checkResultOptions(options)
    const rOnly = onePassFlag(options) !== null
    const { algo = 'direct', refine = false, window: windowMs = null, hop: hopMs = null, cumulative = false } = options
    const fleet = fleetFlag(options) === null ? undefined : fleetSettings(options, [], rOnly)
    const stages = topologyOf({ algo, refine, rOnly, baseline: null, windowMs, hopMs, cumulative, fleet })
    await terminal.print(render(stages, (channel) => channel))
    if (render === asText)
      terminal.info('For the topics that an admin must create, and their settings, add --topic NAME.')
  },
}

function asJson(stages: readonly StageSpec[], topicOf: TopicOf, topics?: readonly TopicSpec[]): string {
  return JSON.stringify({
    stages: stages.map((stage) => ({ ...stage, reads: stage.reads.map(topicOf), writes: stage.writes.map(topicOf) })),
    topics: topics?.map((one) => ({ name: one.name, partitions: one.partitions, settings: requiredSettings(one) })),
  })
}

function asText(stages: readonly StageSpec[], topicOf: TopicOf, topics?: readonly TopicSpec[]): string {
  const lines = stages.flatMap(({ name, role, tasks, purpose, reads, writes }) => [
    `${name}: ${purpose} (--role ${role}; ${tasks === 'single' ? 'one task' : tasks.replace('per-', 'a task for each ')})`,
    `  reads   ${reads.map((channel) => topicOf(channel) + (viaRedis(stages, channel) ? ' (from Redis first)' : '')).join(', ')}`,
    `  writes  ${writes.map(topicOf).join(', ')}`,
  ])
  if (topics === undefined) return lines.join('\n')
  const rows = topics.map((one) => [one.name, one.partitions, formatSettings(requiredSettings(one))])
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
