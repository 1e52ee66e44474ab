import * as v from 'valibot'
import { SENSITIVITIES } from '../../analysis/detection/settings'
import { duration, httpUrls, onOff, oneOf, whole } from './checks'
import { type OptionTable, RUNNING } from './option'

const NOTIFY_FORMATS = ['json', 'slack', 'teams', 'google-chat'] as const
export type NotifyFormat = (typeof NOTIFY_FORMATS)[number]

const lengthOrRows = v.message(
  v.union([
    v.pipe(
      whole(1, 1e9),
      v.transform((rows) => ({ rows })),
    ),
    v.pipe(
      duration(1),
      v.transform((ms) => ({ ms })),
    ),
  ]),
  'must be a length of time such as 1h, or a number of rows',
)

export const DETECTION = {
  learn: {
    check: lengthOrRows,
    scope: 'result',
    commands: [...RUNNING, 'describe'],
    value: 'length|rows',
    help: "learn each device's normal from its first span or rows; report incidents",
  },
  adapt: { check: onOff, scope: 'result', commands: RUNNING, help: 'keep the model as first learnt', default: true },
  sensitivity: {
    check: oneOf(SENSITIVITIES),
    scope: 'result',
    commands: RUNNING,
    value: 'level',
    help: 'low, normal or high',
    default: 'normal',
  },
  notify: {
    check: httpUrls,
    scope: 'process',
    commands: RUNNING,
    value: 'url',
    help: 'post each incident to this webhook, as it opens and closes',
    repeats: true,
    confidential: true,
  },
  notifyFormat: {
    check: oneOf(NOTIFY_FORMATS),
    scope: 'process',
    commands: RUNNING,
    value: 'name',
    help: 'json, slack, teams or google-chat',
    defaultText: 'by the URL',
  },
  alertmanager: {
    check: httpUrls,
    scope: 'process',
    commands: RUNNING,
    value: 'url',
    help: 'send incidents to this Alertmanager',
    repeats: true,
    confidential: true,
  },
  notifyHistory: {
    check: onOff,
    scope: 'process',
    commands: RUNNING,
    help: 'send the incidents of a file or a replay too',
  },
} as const satisfies OptionTable
