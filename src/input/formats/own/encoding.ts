import { groupsBySize } from '../../../support/groups'
import { isSingleObject, SINGLE_OBJECT_HEADER_BYTES } from '../../../serde/binary/record-format'
import type { RowFault } from '../../../serde/records/faults'
import type { LogRecord } from '../../../serde/records/log-record'
import { numberedColumns } from '../../fields/columns'
import { withColumn } from '../../fields/field-tree'
import type { Encoding, Frame, FramedRecord, RecordShape } from '../../fields/input-format'
import type { ReadingBuilder } from '../../fields/reading-builder'
import { hasBytesAt } from '../../fields/cursor'
import { OWN_FORMATS, type OwnFormat } from './encoders'
import { OwnParser } from './parser'
import { OwnRows, widthFault } from './rows'

/** Names the time that a record of ours holds, unless a column has this name. */
const OWN_TIME_FIELD = 'time'

const FRAMES = OWN_FORMATS.map((format) => ({
  format,
  encoding: newEncoding(format),
  position: SINGLE_OBJECT_HEADER_BYTES,
}))

/** Null unless the record's single-object header names a format of ours. */
export function ownFrameOf(value: Buffer): Frame | null {
  if (!isSingleObject(value)) return null
  for (const frame of FRAMES) if (hasBytesAt(value, 0, frame.format.header)) return frame
  return null
}

export function ownEncoding(format: OwnFormat): Encoding {
  return FRAMES[OWN_FORMATS.indexOf(format)].encoding
}

function newEncoding(format: OwnFormat): Encoding {
  return {
    family: 'own',
    readDatum: null,
    problemWith: (value, position) => new OwnParser().parse(format, value, position),
    describe: (records, { time }) => describe(records, time !== null),
    rowDecoder(layout) {
      const parser = new OwnParser()
      let rows: OwnRows | undefined
      return (record, value, position) => {
        const problem = parser.parse(format, value, position)
        if (problem !== null) return problem
        if (rows?.names !== parser.names || rows.width !== parser.width) rows = new OwnRows(layout, parser)
        return rows.rowsOf(record)
      }
    },
    readingDecoder(layout, builder) {
      const parser = new OwnParser()
      return (record, value, position) =>
        parser.parse(format, value, position) ?? addRows(builder, record, parser, widthFault(parser, layout))
    },
  }
}

/** The records may be of any format of ours. Where their columns differ, the most common ones count. */
function describe(records: readonly FramedRecord[], wantsTime: boolean): RecordShape {
  const parser = new OwnParser()
  const shapes = records.map(({ encoding, value, position }) => {
    parser.parse(OWN_FORMATS[FRAMES.findIndex((frame) => frame.encoding === encoding)], value, position)
    return { names: parser.columns, width: parser.names ? null : parser.width, hasTimes: parser.times !== null }
  })
  const [[, alike]] = groupsBySize(shapes, ({ names, width }) => JSON.stringify(width ?? names.toSorted()))
  const { names, width } = alike[0]
  const columns = numberedColumns(names, 'number')
  const listsTime = wantsTime && alike.some(({ hasTimes }) => hasTimes)
  return { width, sourceColumns: listsTime ? withColumn(columns, OWN_TIME_FIELD, 'time') : columns }
}

/** Each row is one reading. */
function addRows(builder: ReadingBuilder, record: LogRecord, parser: OwnParser, misfit: RowFault | null): null {
  const { width, values, times, rowNumbers } = parser
  const fields = parser.columns.map((name) => builder.fields.child(builder.fields.root, name))
  const faults = new Map(groupsBySize(parser.faults, ({ index }) => index))
  for (let row = 0; row < parser.rows; row++) {
    builder.begin()
    if (misfit) builder.fail(misfit)
    for (const { column, reason, detail } of faults.get(row) ?? []) {
      const name = column === null ? null : fields[column].column?.name
      if (name !== undefined) builder.fail({ reason, column: name, detail })
    }
    for (let column = 0; column < width; column++) builder.set(fields[column], values[row * width + column])
    const number = typeof rowNumbers === 'number' ? rowNumbers && rowNumbers + row : rowNumbers[row]
    builder.end(record, undefined, number, times instanceof Float64Array ? times[row] : times)
  }
  return null
}
