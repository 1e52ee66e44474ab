import { onOff, oneOf, text } from './checks'
import { type OptionTable, READING } from './option'

export const FILES = {
  delimiter: {
    check: text,
    scope: 'process',
    commands: READING,
    value: 'char',
    help: 'such as , or ; or tab or space',
    onlyFor: 'file',
  },
  decimal: {
    check: oneOf(['.', ',']),
    scope: 'process',
    commands: READING,
    value: 'char',
    help: '. or ,',
    manual: 'The decimal mark: a point or a comma.',
    onlyFor: 'file',
  },
  dateOrder: {
    check: oneOf(['dmy', 'mdy']),
    scope: 'process',
    commands: READING,
    value: 'order',
    help: 'dmy or mdy',
    onlyFor: 'file',
  },
  table: {
    check: text,
    scope: 'process',
    commands: READING,
    value: 'name',
    help: 'the sheet of a workbook, or the file in a zip archive',
    onlyFor: 'file',
  },
  encoding: {
    check: text,
    scope: 'process',
    commands: READING,
    value: 'name',
    help: 'such as utf-8, utf-16le or windows-1252',
    onlyFor: 'file',
  },
  header: {
    check: onOff,
    scope: 'process',
    commands: READING,
    help: 'the first line names the columns; or --no-header',
    onlyFor: 'file',
  },
} as const satisfies OptionTable
