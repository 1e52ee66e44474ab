import { hasHeader, isSingleObject, SINGLE_OBJECT_HEADER_BYTES } from '../../serde/binary/record-format'
import type { Encoding, Frame } from './encoding'
import { FILE_ROWS, PACKED_ROWS, ROW } from './own/encoders'
import { OwnRecord } from './own/record'

export const OWN_FAMILY = 'own'

export const OWN_FRAMES = [ROW, PACKED_ROWS, FILE_ROWS].map((format) => {
  const reader: Encoding['reader'] = () => {
    const own = new OwnRecord(format)
    return (value, position) => own.read(value, position)
  }
  return { format, encoding: { family: OWN_FAMILY, reader }, position: SINGLE_OBJECT_HEADER_BYTES }
})

/** Null unless the record's single-object header names a format of ours. */
export function ownFrameOf(value: Buffer): Frame | null {
  if (!isSingleObject(value)) return null
  for (const frame of OWN_FRAMES) if (hasHeader(value, frame.format.header)) return frame
  return null
}
