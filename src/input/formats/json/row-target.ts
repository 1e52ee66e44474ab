import { WantedField } from '../../fields/field-reader'
import type { JsonFieldReader } from './fields'
import type { ScanTarget } from './scanner'

/** Makes a row of what a `JsonScanner` finds. */
export class RowTarget implements ScanTarget<WantedField> {
  readonly fields: ScanTarget<WantedField>['fields']
  private readonly unwanted = new WantedField()
  private record = 0
  private hasRepeats = false

  constructor(
    private readonly reader: JsonFieldReader,
    private readonly values: Float64Array,
  ) {
    this.fields = { root: reader.row.root, child: (parent, key) => parent.find(key) ?? this.unwanted }
  }

  begin(): void {
    this.record++
    this.hasRepeats = false
    this.reader.row.begin(this.values, 0)
  }

  set(field: WantedField, value: unknown): void {
    if (this.isWanted(field)) this.reader.readValue(value, field)
  }

  setNumber(field: WantedField, values: Float64Array): void {
    if (!this.isWanted(field)) return
    if (field.isOnlyColumn) this.values[field.column] = values[0]
    else this.reader.row.number(field, values[0])
  }

  /** False if a field came twice. Which of them counts is for `JSON.parse` to say. */
  end(): boolean {
    this.reader.row.end()
    return !this.hasRepeats
  }

  private isWanted(field: WantedField): boolean {
    if (field === this.unwanted) return false
    if (field.lastRecord === this.record) this.hasRepeats = true
    field.lastRecord = this.record
    return true
  }
}
