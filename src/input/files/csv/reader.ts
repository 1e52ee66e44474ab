import type { TableContent, TableOptions } from '../../fields/table'
import type { TextInput } from '../io/encoding'
import { TextCursor } from '../io/text-cursor'
import { BatchBuilder } from '../table/batch-builder'
import { eraseMarkers, MissingValues } from '../table/cells'
import { findLayout } from './layout'
import { RowScanner } from './row-scanner'
import { Sections } from './sections'
import { surveyColumns } from './survey'

export async function openDelimited(text: TextInput, options: TableOptions): Promise<TableContent> {
  const missing = new MissingValues(options.missing)
  const layout = await findLayout(text, options, missing)
  const survey = await surveyColumns(text, layout, options, missing)
  const sections = new Sections(text.name, layout, missing, options.warn)
  const scanner = new RowScanner(text.name, layout, survey, missing, sections)
  const markers = survey.missing
    .filter((_, column) => survey.columns[column].kind === 'number')
    .map(({ numbers }) => numbers)
  return {
    sourceColumns: survey.columns,
    notes: [...text.notes, ...layout.notes, ...survey.notes],
    skipped: () => scanner.skipped,
    async *batches(rowsPerBatch) {
      const cursor = new TextCursor(text.read(), text.name)
      try {
        await cursor.skipTo(layout.firstDataLine)
        while (await cursor.fill()) {
          const batch = new BatchBuilder(rowsPerBatch, markers.length, survey.times !== null)
          while (!batch.isFull && (await cursor.fill())) scanner.scan(cursor, batch)
          if (batch.isEmpty) return
          const finished = batch.finish()
          eraseMarkers(finished.values, markers)
          yield finished
        }
      } finally {
        await cursor.close()
      }
    },
  }
}
