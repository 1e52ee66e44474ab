import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { Page } from 'playwright-core'
import { deviceResultFormat } from '../../src/serde/records/fleet'
import { resultFormat } from '../../src/serde/records/published'
import { batchesOf, resultsOf } from '../../src/sinks/published'
import { fleetFile } from '../helpers/fleet-file'
import { scratch } from '../helpers/scratch'
import { browserPages, chartOf, deviceNames, drag, sees } from './browser'
import { HOSTILE_NAME, afterRun, eventually, faultyPlant, start } from './support'

const files = scratch()
const open = browserPages()
let plant: Awaited<ReturnType<typeof faultyPlant>>
beforeAll(async () => void (plant = await faultyPlant(files)))

/** How many pixels of a chart are in colour, unlike its grid and labels. */
const ink = (page: Page, title: string) =>
  chartOf(page, title)
    .locator('canvas')
    .evaluate((canvas: any) => {
      const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height)
      return data.filter(
        (red: number, i: number) => i % 4 === 0 && data[i + 3] > 100 && Math.abs(red - data[i + 2]) > 60,
      ).length
    })

async function expectEveryView(page: Page): Promise<void> {
  await sees(page, '#window h2', '2024-03-01 00:05:00 to 2024-03-01 00:06:00')
  await sees(page, '#pipeline .facts', /Rows357Windows6Rejected3Alarms1\d\d/)
  await sees(page, '#baseline .bars li:first-child', 'bearing_temp')
  await sees(page, '#dead-letters li', HOSTILE_NAME)
  await sees(page, '.notes', 'Stuck: valve_position.')
  expect(await page.locator('#pipeline h3').allTextContents()).toEqual([
    'local',
    'tree',
    'reduce',
    'assemble',
    'incidents',
    'rollup',
  ])
  expect(await page.locator('#window tbody th').first().textContent()).toBe(HOSTILE_NAME)
  expect(await page.locator('img, #dead-letters b').count()).toBe(0)
  for (const title of [
    'Singular values',
    'Rank',
    'Condition number',
    'Drift',
    'T²',
    'Prediction error',
    'Rows in alarm',
    'Spectrum',
  ])
    await eventually(async () => (await ink(page, title)) > 50)
}

test('the page shows every view, and a window is chosen by keyboard or by a click', () =>
  afterRun(plant, async (url) => {
    const page = await open(url)
    await expectEveryView(page)

    for (const key of ['Home', 'ArrowRight']) await page.getByRole('slider').press(key)
    await sees(page, '#window h2', '00:01:00 to 2024-03-01 00:02:00')
    expect(await page.getByLabel('Latest').isChecked()).toBe(false)
    for (const key of ['Tab', 'Space']) await page.keyboard.press(key)
    await sees(page, '#window h2', '00:05:00 to')

    const chart = chartOf(page, 'Singular values').locator('.u-over')
    const { width } = (await chart.boundingBox())!
    const at = (share: number) => ({ position: { x: share * width, y: 50 } })
    await chart.click(at(0.4))
    await sees(page, '#window h2', '00:02:00 to')

    await drag(page, 'Singular values', 0.55, 0.85)
    await chart.click(at(0.1))
    await sees(page, '#window h2', '00:03:00 to')
    await chart.dblclick(at(0.5))
    await chart.click(at(0.02))
    await sees(page, '#window h2', '00:00:00 to')
  }))

test('the report shows the same offline, at phone width and in both themes', async () => {
  const out = files.path('report')
  await start({ ...plant, out, report: true }).done
  const phone = { viewport: { width: 360, height: 740 }, offline: true, colorScheme: 'dark' } as const
  const page = await open(pathToFileURL(join(out, 'report.html')).href, phone)
  await expectEveryView(page)
  await sees(page, '#connection', 'Report')
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360)

  const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor')
  expect(await background()).toBe('rgb(15, 19, 25)')
  await page.getByRole('button', { name: 'Light theme' }).press('Enter')
  expect(await background()).toBe('rgb(244, 245, 247)')
})

test('the page has plain empty states, outlasts its server, and then follows the next run live', async () => {
  const first = start({ inProcess: true, follow: true, http: 0, window: '1000w' })
  const url = await first.url()
  let page: Page
  try {
    page = await open(url)
    await sees(page, '#history', 'No window has closed yet.')
    await sees(page, '#verdict', /The job is running.*does not look for faults/s)
    await sees(page, '#dead-letters', 'No row has been rejected.')
  } finally {
    await first.stop()
  }
  await sees(page, '#connection', 'Reconnecting')
  await sees(page, '#problem', 'tsqr is not answering.')
  await sees(page, '#verdict', 'When last seen')

  const second = start({ inProcess: true, follow: true, http: new URL(url).port, job: 'second', window: '500ms' })
  try {
    await sees(page, 'h1', 'second, run 1')
    await sees(page, '.notes', 'This window is not centred')
    const span = await page.textContent('#window h2')
    await eventually(async () => (await page.textContent('#window h2')) !== span)
    await sees(page, '#pipeline h2', /[1-9][\d,]* records\/s/)
    expect([await page.textContent('#connection'), await page.isHidden('#problem')]).toEqual(['Live', true])
  } finally {
    await second.stop()
  }
})

test('12,000 windows are shown thinned, failed ones among them', () =>
  afterRun(plant, async (url, { spec: { run }, services: { log } }) => {
    const { value: model } = await resultsOf(log, run).next()
    const records = Array.from({ length: 12_000 - 6 }, (_, i) => {
      const start = model.start + 60_000 * (6 + i)
      const failure = i === 11_993 && { error: 'A pivot is not positive.', analysis: null }
      const value = resultFormat.write({ ...model, start, end: start + 60_000, ...failure }, {})
      return { ...run.at({ channel: 'results', partition: 0 }), key: null, value }
    })
    await log.append(records)
    const page = await open(url)
    await sees(page, '#history h2', 'of 12,000 windows')
    await sees(page, '.notes', 'Failed: A pivot is not positive.')
    await page.getByRole('slider').press('Home')
    await sees(page, '#window h2', '2024-03-01 00:0')
    await sees(page, '.notes', 'Stuck: valve_position.')
  }))

test('500 columns of huge values make a heat map that scrolls', async () => {
  const input = files.path('wide.csv')
  const line = (cell: (j: number) => unknown) => Array.from({ length: 500 }, (_, j) => cell(j)).join()
  const rows = Array.from({ length: 40 }, (_, i) => line((j) => 1e300 * Math.sin((i + 1) * j * j)))
  writeFileSync(input, [line((j) => `sensor_${j}`), ...rows].join('\n'))
  await afterRun({ input }, async (url) => {
    const page = await open(url)
    await sees(page, '.notes', 'The map shows the first 12 of 40 components.')
    expect(await page.locator('#window tbody tr').count()).toBe(500)
    expect(await page.isHidden('#history')).toBe(true)
    expect(await page.evaluate('document.documentElement.scrollHeight')).toBe(1500)
    await eventually(async () => (await ink(page, 'Spectrum')) > 50)
  })
})

async function expectFleet(page: Page): Promise<void> {
  await sees(page, '#verdict h2', /^b: y is abnormal, since 2024-03-01 00:04:0\d UTC$/)
  expect(await deviceNames(page)).toEqual(['b', HOSTILE_NAME, 'a'])
  expect(await page.locator('img').count()).toBe(0)
  const verdict = (await page.locator('#verdict').boundingBox())!
  expect(verdict.y + verdict.height).toBeLessThan(page.viewportSize()!.height)

  await page.getByRole('link', { name: 'b', exact: true }).click()
  await sees(page, '#sensors figure:first-child', /^y read .* · expected /)
  // The incident covers the last fifth of the rows, and so more than a tenth of the chart.
  const shadedShare = () =>
    page
      .locator('#sensors canvas')
      .first()
      .evaluate((canvas: any) => {
        const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height)
        return (
          data.filter((red: number, i: number) => i % 4 === 0 && red === 251 && data[i + 3] === 255).length /
          (data.length / 4)
        )
      })
  await eventually(async () => (await shadedShare()) > 0.1)
  await sees(page, '#window h2', '00:04:00 to')
  expect(await page.locator('#window tbody th').allTextContents()).toEqual(['x', 'y', 'z'])
  const order = await page.locator('main > section:visible').evaluateAll((all) => all.map((one) => one.id))
  expect(order).toEqual(['verdict', 'sensors', 'incidents', 'history', 'window', 'dead-letters', 'pipeline'])
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(page.viewportSize()!.width)

  await page.getByRole('link', { name: 'All devices' }).click()
  await page.getByRole('link', { name: HOSTILE_NAME }).click()
  await sees(page, '#verdict h2', `${HOSTILE_NAME} looks normal`)
}

test("a fleet's page and its report lead with the verdict, and have a page for each device", async () => {
  const [fleet, out] = [fleetFile(files, ['a', 'b', HOSTILE_NAME]), files.path('fleet')]
  await afterRun(fleet, async (url) => expectFleet(await open(url)))
  await start({ ...fleet, out, report: true }).done
  const phone = { viewport: { width: 360, height: 640 }, offline: true }
  await expectFleet(await open(pathToFileURL(join(out, 'report.html')).href, phone))
})

test('of 10,000 devices the worst are listed, and any is found by name', () =>
  afterRun(fleetFile(files, ['a', 'b']), async (url, { spec: { run }, services: { log } }) => {
    const { value: batch } = await batchesOf(log, run, { channel: 'results', format: deviceResultFormat }).next()
    const records = Array.from({ length: 9998 }, (_, i) => {
      const result = { ...batch[0].value, key: `host-${i}`, absent: i === 7000 ? ['z'] : [] }
      const value = deviceResultFormat.write(result, {})
      return { ...run.at({ channel: 'results', partition: 0 }), key: Buffer.from(result.key), value }
    })
    await log.append(records)
    const page = await open(url)
    const names = page.locator('#devices tbody th')
    await sees(page, '#verdict h2', 'b: y is abnormal')
    await sees(page, '#devices h2', '15 of 10,000')
    expect((await names.allTextContents()).slice(0, 3)).toEqual(['b', 'host-7000', 'host-0'])
    await page.getByRole('button', { name: 'Show more' }).click()
    await sees(page, '#devices h2', '60 of 10,000')
    await page.getByRole('searchbox').fill('HOST-9876')
    await sees(page, '#devices h2', '1 of 10,000')
    await names.getByRole('link').click()
    await sees(page, '#window h2', '00:00:00 to')
  }))
