// Files that were joined end to end, or whose logger was set up anew, have more than one header.
import { refuse } from '../../../support/errors'
import { excerpts } from '../../../support/text'
import { MissingMarkers } from '../../fields/cells'
import { uniqueNames } from '../../fields/columns'
import { markShownBy } from '../../numbers/written'
import { isBlank, isComment, isSignedName, kindOf, withoutCommentSign } from '../table/cells'
import type { Roles } from '../table/roles'
import { quantityIn } from '../table/units'
import type { Layout } from './header'
import { isValue } from './sample-row'
import { SPACE } from './splitter'

/** Knows the lines among the data that are no rows, and where each column lies under the latest header. */
export class Sections {
  private readonly firstFields = [...this.layout.names.keys()]
  /** By column: its field, or -1 if the latest header lacks it. A change makes a new array. */
  fields: readonly number[] = this.firstFields
  /** The fields that the latest header names. */
  width = this.firstFields.length
  private headerLine = -Infinity
  private readonly written = new Set(this.layout.names.filter(Boolean).map((name) => name.toLowerCase()))
  private readonly missing = new MissingMarkers(this.roles, null)
  /** The lines above the data, which joined files repeat, and the words that start the settings among them. */
  private readonly preamble = new Set(this.layout.above.map(({ cells }) => keyOf(cells)))
  private readonly titles = this.layout.above.filter(({ line }) => line < (this.layout.header?.line ?? 0))
  private readonly settings = new Set(
    this.titles.filter(({ kinds }) => kinds[0] === 'text' && !this.layout.isLabelled).map(({ cells }) => cells[0]),
  )
  private readonly linesUnderHeader = Math.min(3, this.layout.above.length - this.titles.length - 1)

  constructor(
    private readonly layout: Layout,
    private readonly roles: Roles,
    private readonly warn?: (message: string) => void,
  ) {}

  get isFirstLayout(): boolean {
    return this.fields === this.firstFields
  }

  /** Whether the line is blank, a comment, a header or its units, or like one of those above the first header. */
  passes(cells: readonly string[], line: number): boolean {
    const { header, isLabelled, leastWidth } = this.layout
    const key = keyOf(cells)
    if (header && key === keyOf(header.cells)) return this.enter(this.firstFields, this.firstFields.length, line)
    if (this.preamble.has(key) || (line <= this.headerLine + this.linesUnderHeader && this.isWords(cells))) return true
    if (isBlank(cells) || this.followsHeader(cells, line) || this.settings.has(cells[0])) return true
    if (!isComment(cells[0])) return false
    const isNamed = (isLabelled || this.roles.labels.includes(0)) && isSignedName(cells[0])
    return !(isNamed && cells.some(markShownBy) && cells.length >= Math.min(leastWidth, this.width))
  }

  private isWords(cells: readonly string[]): boolean {
    const isWord = (cell: string): boolean => !isValue(kindOf(cell, this.missing)) && quantityIn(cell) === null
    return cells.every((cell) => this.written.has(cell.toLowerCase()) || isWord(cell))
  }

  private followsHeader(cells: readonly string[], line: number): boolean {
    const { header, names: firstNames, delimiter, isLabelled } = this.layout
    if (!header || (isComment(cells[0]) && !isComment(header.cells[0]))) return false
    const spaced = delimiter === SPACE
    const names = withoutCommentSign(cells, spaced)
    if (!this.isWords(names)) return false
    const words = names.filter((name) => !this.missing.hasText(name)).map((name) => name.toLowerCase())
    if (words.length < Math.min(2, this.written.size + 1)) return false
    const known = words.filter((word) => this.written.has(word) && /\p{L}/u.test(word)).length
    const isDistinct = new Set(words).size === words.length
    const place = `${this.layout.file}, line ${line}`
    // A remark may mention a column. It does not start as the header does, and nothing but spaces parts it into as many.
    const startsAlike = names[0] === firstNames[0]
    const mayBeRemark =
      isComment(cells[0]) && !(spaced ? startsAlike && known > 1 : startsAlike || names.length === this.width)
    if (mayBeRemark ? 2 * known <= words.length : known < (isDistinct ? 1 : 2)) {
      if (isDistinct && !mayBeRemark && !this.settings.has(cells[0]) && words.length >= this.width && !isLabelled) {
        this.warn?.(
          `${place} looks like a second header, but names none of the columns. The rows below it are read by position. If they are another table, split the file.`,
        )
      }
      return false
    }
    refuse(
      withoutCommentSign(header.cells, spaced).some((name, field) => name !== (firstNames[field] ?? '')),
      `${place} is a second header, with other columns than the first. Split the file there.`,
    )
    const columns = uniqueNames(firstNames)
    const spellings = new Map([
      ...columns.map((name) => [name.toLowerCase(), name] as const),
      ...columns.map((name) => [name, name] as const),
    ])
    const places = new Map(
      uniqueNames(names).map((name, field) => [spellings.get(name) ?? spellings.get(name.toLowerCase()), field]),
    )
    const fields = columns.map((name) => places.get(name) ?? -1)
    const lacking = columns.filter((_, column) => firstNames[column] && fields[column] < 0)
    const added = names.filter((name, field) => name && !fields.includes(field))
    const lacks =
      lacking.length > 0 ? ` It lacks ${excerpts(lacking)}, so those cells are missing; --exclude keeps the rows.` : ''
    const adds = added.length > 0 ? ` It adds ${excerpts(added)}, which cannot be read unless you split the file.` : ''
    this.warn?.(`${place} is a second header, and the rows below it are read by its names.${lacks}${adds}`)
    return this.enter(fields, names.length, line)
  }

  private enter(fields: readonly number[], width: number, line: number): true {
    this.fields = fields
    this.width = width
    this.headerLine = line
    return true
  }
}

function keyOf(cells: readonly string[]): string {
  return cells.join('\n').trim()
}
