import { TsqrError } from '../../support/errors'
import { excerpt } from '../../support/text'
import type { InputFormat } from '../fields/input-format'
import { avroFormat } from './avro-format'
import { jsonFormat } from './json-format'
import { numberFormat } from './number-format'
import { ownFormat } from './own-format'
import { producerFormat } from './producer-format'
import { protobufFormat } from './protobuf-format'
import { registryFormat } from './registry-format'

/** A new run takes the one that reads most of its sample, and the first of them on a tie. */
export const INPUT_FORMATS: readonly InputFormat[] = [
  ownFormat,
  avroFormat,
  producerFormat,
  jsonFormat,
  registryFormat,
  protobufFormat,
  numberFormat,
]

export function formatNamed(name: string): InputFormat {
  const format = INPUT_FORMATS.find((known) => known.name === name)
  if (format) return format
  throw new TsqrError(
    `This run's records are in the format ${excerpt(name)}, which this release cannot read. Upgrade kafka-tsqr.`,
  )
}
