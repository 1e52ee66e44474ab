import { TsqrError } from '../../../support/errors'
import { excerpt } from '../../../support/text'
import { collectd } from './collectd'
import { connect, debezium } from './connect'
import { metricbeat } from './metricbeat'
import { otlp } from './otlp'
import type { Producer } from './producer'
import { prometheus } from './prometheus'
import { telegraf } from './telegraf'

/** The first that recognises a topic is taken, so Debezium comes before Connect, whose wrapper it uses. */
export const PRODUCERS: readonly Producer[] = [telegraf, otlp, prometheus, collectd, metricbeat, debezium, connect]

export function producerNamed(name: string): Producer {
  const producer = PRODUCERS.find((known) => known.name === name)
  if (producer) return producer
  throw new TsqrError(`This run's --source is ${excerpt(name)}, which this release does not know. Upgrade kafka-tsqr.`)
}
