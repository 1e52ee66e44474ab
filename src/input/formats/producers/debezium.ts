// Debezium's change events, with or without Connect's wrapper. The row after the change is the record.
import { type Fields, isFields } from '../../fields/datum'
import { payloadOf } from './connect'
import type { Producer } from './producer'

export const debezium: Producer = {
  name: 'debezium',
  description: "Debezium's change events",
  skipsTombstones: true,
  recognises: (datum) => isChange(payloadOf(datum)),
  unpacker: () => (datum) => {
    const change = payloadOf(datum)
    if (change === null) return [null]
    if (!isChange(change)) return 'it is not a change event of Debezium'
    // A delete or a truncation leaves no row.
    return [isFields(change.after) ? { fields: change.after } : null]
  },
}

function isChange(value: unknown): value is Fields {
  return (
    isFields(value) &&
    typeof value.op === 'string' &&
    ('after' in value || 'before' in value || 'source' in value) &&
    /^[cudrt]$/.test(value.op)
  )
}
