// Files that were joined end to end, or whose logger was set up anew, have more than one header.
import { UsageError } from '../../../support/errors'
import { excerpts } from '../../../support/text'
import { uniqueNames } from '../../fields/columns'
import { isBlank, isComment, kindOf, withoutCommentSign, type MissingValues } from '../table/cells'
import { quantityIn } from '../table/units'
import { rowKey } from './header'
import type { Layout } from './layout'
import { isValue } from './sample'
import { SPACE } from './splitter'

/** The lines of units and the like that may stand between a header and its rows. */
const MOST_LINES_UNDER_HEADER = 3

/** Knows the lines among the data that are no rows, and where each column lies under the latest header. */
export class Sections {
  /** By column: its field, or -1 if the latest header lacks it. A change makes a new array. */
  fields: readonly number[]
  /** The fields that the latest header names. */
  width: number
  private readonly firstFields: readonly number[]
  private readonly names: readonly string[]
  private readonly written: ReadonlySet<string>
  private lastHeadingLine = -1
  private headerLine = -Infinity

  constructor(
    private readonly file: string,
    private readonly layout: Layout,
    private readonly missing: MissingValues,
    private readonly warn?: (message: string) => void,
  ) {
    this.names = uniqueNames(layout.names)
    this.written = new Set(layout.names.filter(Boolean).map((name) => name.toLowerCase()))
    this.fields = this.firstFields = [...layout.names.keys()]
    this.width = layout.names.length
  }

  get isFirstLayout(): boolean {
    return this.fields === this.firstFields
  }

  /** Whether the line is blank, a header, or like one of those above the first header. */
  passes(cells: readonly string[], line: number): boolean {
    const { layout } = this
    const key = rowKey(cells)
    if (layout.header && key === rowKey(layout.header)) {
      this.enter(this.firstFields, layout.names.length, line)
      return true
    }
    const isUnderHeader =
      line === this.lastHeadingLine + 1 && line <= this.headerLine + MOST_LINES_UNDER_HEADER && this.isWords(cells)
    if (layout.preamble.has(key) || (isUnderHeader && layout.linesUnderHeader >= line - this.headerLine)) {
      this.lastHeadingLine = line
      return true
    }
    return isBlank(cells) || this.followsHeader(cells, line) || layout.settings.has(cells[0])
  }

  private isWords(cells: readonly string[]): boolean {
    const isWord = (cell: string): boolean => !isValue(kindOf(cell, this.missing)) && quantityIn(cell) === null
    return cells.every((cell) => this.written.has(cell.toLowerCase()) || isWord(cell))
  }

  private followsHeader(cells: readonly string[], line: number): boolean {
    const { header, names: firstNames, delimiter } = this.layout
    if (!header || (isComment(cells[0]) && !isComment(header[0]))) return false
    const names = withoutCommentSign(cells, delimiter === SPACE)
    const words = names.filter((name) => !this.missing.has(name)).map((name) => name.toLowerCase())
    if (words.length < Math.min(2, this.written.size + 1) || !this.isWords(names)) return false
    const known = words.filter((word) => this.written.has(word) && /\p{L}/u.test(word)).length
    const isDistinct = new Set(words).size === words.length
    const place = `${this.file}, line ${line}`
    // A remark may mention a column. It does not start as the header does, and nothing but spaces parts it into as many.
    const startsAlike = names[0] === firstNames[0]
    const mayBeRemark =
      isComment(cells[0]) &&
      !(delimiter === SPACE ? startsAlike && known > 1 : startsAlike || names.length === this.width)
    if (mayBeRemark ? 2 * known <= words.length : known < (isDistinct ? 1 : 2)) {
      const isNote = mayBeRemark || this.layout.settings.has(cells[0])
      if (isDistinct && !isNote && words.length >= this.width && !this.layout.isLabelled) {
        this.warn?.(
          `${place} looks like a second header, but names none of the columns. The rows below it are read by position. If they are another table, split the file.`,
        )
      }
      return false
    }
    if (withoutCommentSign(header, delimiter === SPACE).some((name, field) => name !== (firstNames[field] ?? ''))) {
      throw new UsageError(`${place} is a second header, with other columns than the first. Split the file there.`)
    }
    const unique = uniqueNames(names)
    const places = new Map([...unique.entries()].map(([field, name]) => [name.toLowerCase(), field]))
    const exact = new Map([...unique.entries()].map(([field, name]) => [name, field]))
    const anyCase = (name: string): number => {
      const field = places.get(name.toLowerCase()) ?? -1
      return this.names.includes(unique[field]) ? -1 : field
    }
    this.enter(
      this.names.map((name) => exact.get(name) ?? anyCase(name)),
      names.length,
      line,
    )
    const lacking = this.names.filter((_, column) => firstNames[column] && this.fields[column] < 0)
    const added = names.filter((name, field) => name && !this.fields.includes(field))
    this.warn?.(
      `${place} is a second header, and the rows below it are read by its names.` +
        (lacking.length > 0
          ? ` It lacks ${excerpts(lacking)}, so those cells are missing; --exclude keeps the rows.`
          : '') +
        (added.length > 0 ? ` It adds ${excerpts(added)}, which cannot be read unless you split the file.` : ''),
    )
    return true
  }

  private enter(fields: readonly number[], width: number, line: number): void {
    this.fields = fields
    this.width = width
    this.headerLine = this.lastHeadingLine = line
  }
}
