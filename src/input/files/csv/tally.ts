import { type EpochUnit, epochUnitOf, isFaultWord, truthIn } from '../../fields/kinds'
import { dateOrderOf, parseTimeOfDay } from '../../fields/time'
import { kindOf, markShownBy, type DecimalMark, type MissingValues } from '../table/cells'
import { isSameKind, isUnit, quantityIn, unitInName, type Quantity } from '../table/units'

/** What the cells of one column have been so far. */
export class Tally {
  words = 0
  dates = 0
  unsure: { text: string; line: number } | undefined
  /** Numbers other than zero that have no unit. */
  bareNumbers = 0
  private plain = 0
  /** That of its first number. */
  epochUnit: EpochUnit | undefined
  private truths = 0
  private faults = 0
  private quantities = 0
  private firstUnit: string | undefined
  /** 1A and 2A may be names; 1 A, 1.5A, 1mA and 1V are measurements. */
  private isSurelyUnit = false
  private readonly shown = { '.': 0, ',': 0 }
  /** The word, while there has been only one. Among numbers it is a marker such as ERR. */
  private onlyWord: string | null | undefined
  private readonly namedUnit: string | undefined

  constructor(
    private readonly name: string,
    readonly missing: MissingValues,
    /** For a long layout's values, in which each sensor has its own. */
    private readonly takesAnyUnit = false,
  ) {
    this.namedUnit = unitInName(name)
  }

  add(text: string, line: number): void {
    if (this.missing.has(text)) return
    if (this.addNumber(text, line)) {
      if (this.plain++ === 0) this.epochUnit = epochUnitOf(parseFloat(text))
      if (/[1-9]/.test(text)) this.bareNumbers++
      return
    }
    const quantity = quantityIn(text)
    if (quantity && this.accepts(quantity) && this.addNumber(quantity.number, line)) {
      this.quantities++
      this.firstUnit ??= quantity.unit
      this.isSurelyUnit ||= !/^\d+[ABFLNSbh]$/.test(text) || quantity.unit === this.namedUnit
      return
    }
    this.words++
    if (!Number.isNaN(truthIn(text))) this.truths++
    if (isFaultWord(text, this.name)) this.faults++
    this.onlyWord = (this.onlyWord ?? text) === text && this.onlyWord !== null ? text : null
    if (this.words < 20 && kindOf(text, this.missing) === 'date') {
      if (dateOrderOf(text) || Number.isNaN(parseTimeOfDay(text))) this.dates++
    }
  }

  /** The cells that were not missing. */
  get count(): number {
    return this.plain + this.quantities + this.words
  }

  get numbers(): number {
    return this.plain + (this.unit === null && !this.takesAnyUnit ? 0 : this.quantities)
  }

  get isNumeric(): boolean {
    const { numbers } = this
    return numbers > 0 && numbers * (this.onlyWord ? 20 : 1) >= this.count - numbers
  }

  /** What it holds, if it is not numeric. */
  get wordKind(): 'boolean' | 'broken' | 'text' {
    return 2 * this.truths > this.count ? 'boolean' : 2 * this.faults > this.count ? 'broken' : 'text'
  }

  get mark(): DecimalMark | null {
    const { '.': points, ',': commas } = this.shown
    return !this.isNumeric || points + commas === 0 ? null : commas > points ? ',' : '.'
  }

  /** Where most numbers carry a unit, the one to read them in: that in the column's name, or else the first. */
  get unit(): string | null {
    const { firstUnit, namedUnit } = this
    if (this.takesAnyUnit || firstUnit === undefined || !this.isSurelyUnit || this.quantities < this.bareNumbers)
      return null
    return namedUnit !== undefined && isSameKind(namedUnit, firstUnit) ? namedUnit : firstUnit
  }

  private accepts({ unit }: Quantity): boolean {
    return this.firstUnit === undefined || this.takesAnyUnit
      ? unit === this.namedUnit || isUnit(unit)
      : isSameKind(unit, this.firstUnit)
  }

  private addNumber(text: string, line: number): boolean {
    const mark = markShownBy(text)
    if (mark === 'unsure') this.unsure ??= { text, line }
    else if (mark !== 'any' && mark !== null) this.shown[mark]++
    return mark !== null
  }
}
