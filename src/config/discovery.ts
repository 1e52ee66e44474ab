// The flags that say how records are read, as discovery takes them.
import type { DiscoveryOptions } from '../input/rows'
import { conditionsIn } from './columns'
import { samplingChoicesOf } from './fleet'
import type { ResultOptions } from './options'
import { protoOf } from './proto-files'
import { timeFieldOf } from './resolve'

export function discoveryOptionsOf(choices: ResultOptions): DiscoveryOptions {
  const [schema, time, where] = [choices.schemaText ?? null, timeFieldOf(choices), conditionsIn(choices)]
  const sampling = samplingChoicesOf(choices)
  return { schema, proto: protoOf(choices), time, where: where.length > 0 ? where : null, sampling }
}
