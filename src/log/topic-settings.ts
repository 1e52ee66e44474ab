import type { TopicSpec } from './log'

/** Kafka's topic settings, by their names there. */
export type TopicSettings = Readonly<Record<string, string>>
export type Setting = Readonly<Record<'name' | 'value', string>>

export const UNLIMITED = '-1'

/** The settings without which Kafka could remove a topic's records too soon. */
export function requiredSettings({ retentionMs, compacted }: TopicSpec): TopicSettings {
  if (compacted) return { 'cleanup.policy': 'compact' }
  return {
    'cleanup.policy': 'delete',
    'retention.ms': String(retentionMs ?? UNLIMITED),
    ...(retentionMs === null && { 'retention.bytes': UNLIMITED }),
  }
}

export function listSettings(settings: TopicSettings): Setting[] {
  return Object.entries(settings).map(([name, value]) => ({ name, value }))
}

export const formatSetting = ({ name, value }: Setting): string => `${name}=${value}`

export const formatSettings = (settings: TopicSettings): string => listSettings(settings).map(formatSetting).join(' ')
