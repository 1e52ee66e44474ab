import type { TopicSettings } from '../../../log/topic-settings'
import { Encoder } from './kafkajs'
import { define, type Request } from './requests'
import { WireReader } from './wire-reader'

const TOPIC_RESOURCE = 2
const SET_OPERATION = 0
/** The source of a value that was set on the topic itself, and is not the cluster's default. */
export const SET_ON_TOPIC = 1

export interface ConfigOutcome {
  readonly resourceName: string
  readonly errorCode: number
  readonly errorMessage: string | null
}

export interface ConfigEntry {
  readonly configName: string
  readonly configValue: string | null
  readonly configSource: number
}

type Described = { resources: (ConfigOutcome & { configEntries: ConfigEntry[] })[] }

const stockDescribe = define<object, Described>('describeConfigs', 2)

export function describeConfigs(topics: readonly string[], configNames: readonly string[]): Request<Described> {
  return stockDescribe({ resources: topics.map((name) => ({ type: TOPIC_RESOURCE, name, configNames })) })
}

/** Leaves a topic's other settings alone. kafkajs has only AlterConfigs, which resets them. */
export function incrementalAlterConfigs(changes: ReadonlyMap<string, TopicSettings>): Request<ConfigOutcome[]> {
  const body = new Encoder().writeInt32(changes.size)
  for (const [topic, settings] of changes) {
    body.writeInt8(TOPIC_RESOURCE).writeString(topic).writeInt32(Object.keys(settings).length)
    for (const name in settings) body.writeString(name).writeInt8(SET_OPERATION).writeString(settings[name])
  }
  body.writeInt8(0) // Not only to validate.
  const encode = (): Promise<Buffer[]> => Promise.resolve([body.buffer])
  return { apiKey: 44, apiVersion: 0, apiName: 'IncrementalAlterConfigs', encode, decode }
}

function decode(body: Buffer): ConfigOutcome[] {
  const cursor = new WireReader(body)
  cursor.skip(4) // Throttle time.
  return cursor.array(() => {
    const outcome = { errorCode: cursor.int16(), errorMessage: cursor.string() }
    cursor.skip(1) // Resource type.
    return { ...outcome, resourceName: cursor.string() }
  })
}
