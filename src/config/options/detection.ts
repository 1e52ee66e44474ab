import * as v from 'valibot'
import { SENSITIVITIES } from '../../analysis/detection/settings'
import { duration, httpUrls, oneOf, whole } from './checks'
import { RUNNING, SWITCH, group } from './option'

const NOTIFY_FORMATS = ['json', 'slack', 'teams', 'google-chat'] as const
export type NotifyFormat = (typeof NOTIFY_FORMATS)[number]

const asRows = v.transform((rows: number) => ({ rows }))
const asLength = v.transform((ms: number) => ({ ms }))
const lengthOrRows = v.message(
  v.union([v.pipe(whole(1, 1e9), asRows), v.pipe(duration(1), asLength)]),
  'must be a length of time such as 1h, or a number of rows',
)
const RECEIVERS = { check: httpUrls, value: 'url', repeats: true, confidential: true, scope: 'process' } as const

export const DETECTION = group(
  { scope: 'result', commands: RUNNING },
  {
    learn: {
      check: lengthOrRows,
      value: 'length|rows',
      commands: [...RUNNING, 'describe'],
      help: "learn each device's normal from its first span or rows; report incidents",
    },
    adapt: { ...SWITCH, help: 'keep the model as first learnt', default: true },
    sensitivity: { check: oneOf(SENSITIVITIES), value: 'level', help: 'low, normal or high', default: 'normal' },
    notify: { ...RECEIVERS, help: 'post each incident to this webhook, as it opens and closes' },
    notifyFormat: {
      check: oneOf(NOTIFY_FORMATS),
      value: 'name',
      scope: 'process',
      help: 'one of json, slack, teams or google-chat',
      defaultText: 'by the URL',
    },
    alertmanager: { ...RECEIVERS, help: 'send incidents to this Alertmanager' },
    notifyHistory: { ...SWITCH, scope: 'process', help: 'send the incidents of a file or a replay too' },
  },
)
