// Recursive TSQR for a device's pane of several blocks. Q¹ and the factors go to `assemble`; only a few R factors stay.
import { at, range, tabulate } from '../../../analysis/dense'
import { sameColumns, summaryToKeep } from '../../../analysis/summary'
import { type Matrix, fromRows } from '../../../kernels/matrix'
import type { DeviceQRows } from '../../../serde/records/fleet'
import { type TreeState, deviceQBlockFormat } from '../../../serde/records/fleet-state'
import type { Summary } from '../../../serde/records/pipeline'
import { factorGroup, factorRecord, nodeName } from '../../messages'
import { addQRecords } from '../../q-rows'
import type { OutputRecord, StageContext } from '../../stage'
import type { BlockReader } from '../../stages/assemble/assemble'
import { narrow } from './columns'

/** Adds a factored block, which may have fewer columns. A level's full stack becomes one node of the next. */
export async function growTree(
  tree: TreeState,
  rows: DeviceQRows,
  summary: Summary,
  context: StageContext,
): Promise<OutputRecord[]> {
  const { method, settings, partition } = context
  const [before, { columns }] = [tree.columnSets[tree.columnSets.length - 1], settings.layout]
  if (!sameColumns(before, columns)) {
    tree.nodes = tree.nodes.map((node) => ({ ...node, summary: summaryToKeep(narrow(node.summary, before, context)) }))
    tree.columnSets.push(columns)
  }
  const { serial, nodes } = tree
  const index = tree.blocks++
  const outputs: OutputRecord[] = []
  if (!settings.rOnly) {
    const value = deviceQBlockFormat.encode({ serial, index, rows })
    outputs.push({ channel: 'q-blocks', partition, key: `${serial}/${index}`, value })
  }
  nodes.push({ level: 0, index, summary: summaryToKeep(summary) })
  for (let level = 0; nodes.at(-settings.fanIn)?.level === level; level++) {
    const children = nodes.splice(-settings.fanIn)
    const merged = await method.merge(children.map((child) => child.summary))
    const parent = { level: level + 1, index: children[0].index / settings.fanIn }
    nodes.push({ ...parent, summary: summaryToKeep(merged.summary) })
    outputs.push(...merged.slices.map((slice, i) => nodeFactor(tree, children[i], [slice], nodeName(parent), context)))
  }
  return outputs
}

/**
 * For the members of the last stack. A failed window's factors are empty, so its blocks are dropped. After any other comes
 * a row for each width that earlier blocks had, with a 1 for each column that the window has kept.
 */
export function rootFactors(
  tree: TreeState,
  factors: readonly (readonly Matrix[])[],
  context: StageContext,
): OutputRecord[] {
  const { columns } = context.settings.layout
  const wider = context.settings.fleet?.keepInput ? tree.columnSets.slice(0, -1) : []
  const masks = wider.map((names) => fromRows([names.map((name) => Number(columns.includes(name)))]))
  return tree.nodes.map((node, i) =>
    nodeFactor(tree, node, factors[i].length > 0 ? [...factors[i], ...masks] : [], null, context),
  )
}

function nodeFactor(
  { serial, blocks }: TreeState,
  node: TreeState['nodes'][number],
  matrices: readonly Matrix[],
  parent: string | null,
  { partition }: StageContext,
): OutputRecord {
  const address = { group: factorGroup(serial, 0, partition), name: nodeName(node) }
  return factorRecord(partition, address, { matrices, parent, blocks, rowsBefore: 0 })
}

/** To `assemble`, a device's window is known by its serial number. */
export const readDeviceBlock: BlockReader = (bytes, context) => {
  const { serial, index, rows } = deviceQBlockFormat.decode(bytes)
  const block = { window: serial, round: 0, index, firstRow: rows.firstRow, matrix: rows.matrix, sources: [] }
  function publish(matrix: Matrix, [, ...masks]: readonly Matrix[]): OutputRecord[] {
    const { input } = rows
    const mask = masks.find(({ columns }) => columns === input?.columns)
    const kept = range(mask?.columns ?? 0).filter((j) => mask?.data[j])
    const narrowed = input && mask ? tabulate(input.rows, kept.length, (i, j) => at(input, i, kept[j])) : input
    return addQRecords([], { ...rows, matrix, input: narrowed }, context)
  }
  return { block, publish }
}
