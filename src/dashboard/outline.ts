import { settingsText } from '../cli/format'
import type { Driver } from '../log/log'
import { hasKeys } from '../runs/published'
import type { Run } from '../runs/run'
import type { Outline } from './view'

export function outlineOf(
  { manifest, settings, channels }: Run,
  driver: Driver,
  { ended, keepsHistory }: Record<'ended' | 'keepsHistory', boolean>,
): Outline {
  const { id, job, run, origin, input, choices } = manifest
  const { layout, windowMs, center, standardize } = settings
  const centring = standardize ? ['standardized'] : center ? ['centred'] : []
  const source = origin === 'topic' ? `topic ${input}` : origin
  return {
    id,
    title: `${job}, run ${run}`,
    description: [source, ...settingsText(settings), ...centring, driver === 'kafka' ? 'on Kafka' : driver].join(' · '),
    live: !ended && origin !== 'file' && manifest.replayOf === null,
    windowed: windowMs !== null,
    hasHistory: settings.hopMs === null && !settings.cumulative && keepsHistory,
    by: hasKeys(settings) ? (layout.sampling?.by.join('/') ?? null) : null,
    detects: channels.includes('scores'),
    axis: origin === 'file' && choices.time === undefined && !layout.sampling?.source ? 'row' : 'time',
  }
}
