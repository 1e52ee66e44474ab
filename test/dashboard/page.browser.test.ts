import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { Page } from 'playwright-core'
import { incidentFormat } from '../../src/serde/records/detection'
import { deviceResultFormat } from '../../src/serde/records/fleet'
import { resultFormat } from '../../src/serde/records/published'
import { batchesOf, valuesOf } from '../../src/runs/published'
import { fleetFile, noise } from '../helpers/fleet-file'
import { scratch } from '../helpers/scratch'
import { PHONE, addressOf, browserPages, chartOf, deviceNames, drag, sees } from './browser'
import { HOSTILE_NAME, START_MS, afterRun, eventually, faultyPlant, start } from './support'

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
  await sees(page, '#scores tbody tr:first-child', 'bearing_temp')
  await sees(page, '#rejects td', HOSTILE_NAME)
  await sees(page, '#window .notes', 'Stuck: valve_position.')
  expect(await page.locator('#pipeline tbody th').allTextContents()).toEqual([
    'local',
    'tree',
    'reduce',
    'assemble',
    'incidents',
    'rollup',
  ])
  expect(await page.locator('#window tbody th').first().textContent()).toBe(HOSTILE_NAME)
  expect(await page.locator('img, #rejects b').count()).toBe(0)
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
    await sees(page, '#rejects', 'No row has been rejected.')
  } finally {
    await first.stop()
  }
  await sees(page, '#connection', 'Reconnecting')
  await sees(page, '#problem', 'tsqr is not answering.')
  await sees(page, '#verdict', 'When last seen')

  const second = start({ inProcess: true, follow: true, http: new URL(url).port, job: 'second', window: '500ms' })
  try {
    await sees(page, 'h1', 'second, run 1')
    await sees(page, '#window .notes', 'This window is not centred')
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
    const { value: model } = await valuesOf(log, run, 'results').next()
    const records = Array.from({ length: 12_000 - 6 }, (_, i) => {
      const start = model.start + 60_000 * (6 + i)
      const failure = i === 11_993 && { error: 'A pivot is not positive.', analysis: null }
      const value = resultFormat.write({ ...model, start, end: start + 60_000, ...failure }, {})
      return { ...run.at({ channel: 'results', partition: 0 }), key: null, value }
    })
    await log.append(records)
    const page = await open(url)
    await sees(page, '#history h2', 'of 12,000 windows')
    await sees(page, '#window .notes', 'Failed: A pivot is not positive.')
    await page.getByRole('slider').press('Home')
    await sees(page, '#window h2', '2024-03-01 00:0')
    await sees(page, '#window .notes', 'Stuck: valve_position.')
  }))

test('500 columns of huge values make a heat map that scrolls', async () => {
  const input = files.path('wide.csv')
  const line = (cell: (j: number) => unknown) => Array.from({ length: 500 }, (_, j) => cell(j)).join()
  const rows = Array.from({ length: 40 }, (_, i) => line((j) => 1e300 * Math.sin((i + 1) * j * j)))
  writeFileSync(input, [line((j) => `sensor_${j}`), ...rows].join('\n'))
  await afterRun({ input }, async (url) => {
    const page = await open(url)
    await sees(page, '#window .notes', 'The map shows the first 12 of 40 components.')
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
  await sees(page, '#scores figure:first-child', /^y .*expected [-\d.]+read [\d.]+$/)
  // The incident covers the last fifth of the rows, and so more than a tenth of the chart.
  const shadedShare = () =>
    page
      .locator('#scores canvas')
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
  expect(order).toEqual(['verdict', 'scores', 'peers', 'incidents', 'history', 'window', 'rejects', 'pipeline'])
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(page.viewportSize()!.width)

  await sees(page, '#peers', /differsb1 of 3[\d.]+y /)

  await page.getByRole('link', { name: 'All devices' }).click()
  await page.getByRole('link', { name: 'Compare the devices' }).click()
  await sees(page, '#compare tbody tr:first-child', /^b1 of 3[\d.]+y /)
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
    const { value: batch } = await batchesOf(log, run, 'results').next()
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

const PUMPS = Array.from({ length: 14 }, (_, i) => `pump-${i + 1}`)
const scrollOf = (page: Page) => page.evaluate('scrollY')

test('the search, the scroll, the device, the zoom, the window and the theme outlast a reload and Back', () =>
  afterRun(fleetFile(files, [...PUMPS, 'fan']), async (url) => {
    const small = { viewport: { width: 1280, height: 400 } }
    const page = await open(url, small)
    await page.getByRole('button', { name: 'Dark theme' }).click()
    await page.getByRole('searchbox').fill('pump')
    await sees(page, '#devices h2', '14 of 15')
    const link = page.getByRole('link', { name: 'pump-14' })
    await link.scrollIntoViewIfNeeded()
    const listScroll = await scrollOf(page)
    await link.click()

    await sees(page, '#window h2', '00:04:00 to')
    await drag(page, 'Singular values', 0.2, 0.8)
    const pickFirst = (on: Page) =>
      chartOf(on, 'Singular values')
        .locator('.u-over')
        .click({ position: { x: 3, y: 30 } })
    await pickFirst(page)
    await sees(page, '#window h2', '00:01:00 to')
    const deviceScroll = await scrollOf(page)
    expect(Math.min(listScroll as number, deviceScroll as number)).toBeGreaterThan(100)
    await eventually(async () => (await page.evaluate('history.state')) === deviceScroll)

    await page.reload()
    await sees(page, '#window h2', '00:01:00 to')
    expect(await scrollOf(page)).toBe(deviceScroll)
    const shared = await open(page.url(), small)
    await sees(shared, 'header', /pump-14.*Light theme/)
    await sees(shared, '#window h2', '00:01:00 to')
    await shared.getByLabel('Latest').check()
    await sees(shared, '#window h2', '00:04:00 to')
    // Without the zoom, this would be the window before.
    await pickFirst(shared)
    await sees(shared, '#window h2', '00:01:00 to')

    await page.goBack()
    await sees(page, '#devices h2', '14 of 15')
    expect([await page.getByRole('searchbox').inputValue(), await scrollOf(page)]).toEqual(['pump', listScroll])
    expect(await page.evaluate('getComputedStyle(document.body).backgroundColor')).toBe('rgb(15, 19, 25)')
  }))

test('a phone shows five troubled devices, each with since when, and zooms by a drag or a pinch', () =>
  afterRun(fleetFile(files, PUMPS.slice(0, 7), 5), async (url) => {
    const page = await open(url, PHONE)
    await sees(page, '#verdict h2', '5 of 7 devices need attention')
    const since = expect.stringMatching(/2024-03-01 00:04:0\d/)
    for (const place of ['#verdict li', '#devices tr[data-level=bad]'])
      expect(await page.locator(place).allInnerTexts()).toEqual(Array(5).fill(since))
    const { y, height } = (await page.locator('#verdict').boundingBox())!
    expect(y + height).toBeLessThan(PHONE.viewport.height)
    await page.locator('#verdict a').first().tap()

    const box = (await page.locator('#scores .u-over').first().boundingBox())!
    const screen = await page.context().newCDPSession(page)
    /** Each finger goes from one share of the chart's width to another. Resolves with the seconds then shown. */
    const swipe = async (...fingers: [number, number][]): Promise<number> => {
      const before = page.url()
      for (const step of [0, 0.5, 1]) {
        const touchPoints = fingers.map(([a, b], id) => ({
          id,
          x: box.x + (a + step * (b - a)) * box.width,
          y: box.y + 50,
        }))
        await screen.send('Input.dispatchTouchEvent', { type: step ? 'touchMove' : 'touchStart', touchPoints })
      }
      await screen.send('Input.dispatchTouchEvent', { type: 'touchEnd', touchPoints: [] })
      await eventually(() => page.url() !== before)
      return (Date.parse(addressOf(page).to) - Date.parse(addressOf(page).from)) / 1000
    }
    // The chart has the two minutes that were scored.
    expect(await swipe([0.25, 0.75])).toBeCloseTo(60, -1)
    expect(await swipe([0.4, 0.2], [0.6, 0.8])).toBeCloseTo(20, -1)
    await page.getByRole('button', { name: 'Show all' }).tap()
    expect(Object.keys(addressOf(page))).toEqual(['key'])
  }))

/** Options for a file with three one-minute windows of each device. `y` gives that sensor's cell, if it is no number. */
function sensorFile(devices: string[], y: (device: string, row: number) => string | false = () => false, rows = 30) {
  const lines = Array.from({ length: rows }, (_, i) =>
    devices.map((device) => {
      const time = new Date(START_MS + (180_000 / rows) * i).toISOString()
      return [time, device, noise(device, i), y(device, i) || noise(i, device), noise(device, i, 'z')].join()
    }),
  )
  const input = files.file('sensors.csv', ['time,device,x,y,z', ...lines.flat()].join('\n'))
  return { input, inProcess: true, time: 'time', by: 'device', window: '1m' }
}

test.each([
  ['one device', (device) => device === 'b' && 'ERR', {}],
  ['every device', () => 'ERR', {}],
  ['a single matrix', () => 'ERR', { by: undefined }],
])('a sensor that sends ERR in every row of %s is named', (_, y, change) =>
  afterRun({ ...sensorFile(['a', 'b'], y), ...change }, async (url) => {
    await sees(await open(url), '#verdict', /(not a number, in |ERR in place of numbers: "?)y\b/)
  }),
)

test("beyond --max-devices the counts add up, and a device's rejects are those of all its windows", () => {
  const file = sensorFile(PUMPS.slice(0, 5), (device, row) => device === 'pump-1' && [1, 11, 21].includes(row) && 'ERR')
  return afterRun({ ...file, maxDevices: 3, partitions: 1 }, async (url) => {
    const page = await open(url)
    await sees(page, '#devices h2', '5 of 5 · 3 worth a look, 2 normal')
    const cells = (name: string) => page.locator(`#devices td${name}`).allTextContents()
    expect(await deviceNames(page)).toEqual(['pump-1', 'pump-4', 'pump-5', 'pump-2', 'pump-3'])
    expect((await cells('.state')).slice(0, 2)).toEqual(['Samples rejected for y', 'Turned away by --max-devices'])
    expect(await cells(':nth-child(3)')).toEqual(['0', '30', '30', '0', '0'])
    expect(await cells(':nth-child(4)')).toEqual(['3', '0', '0', '0', '0'])
    await sees(page, '#pipeline .facts', /Rows90.*Rejected60Bad samples3/)
    await page.getByRole('link', { name: 'pump-1' }).click()
    await sees(page, '#rejects', /what to donot-a-number3In y \(3\)[^3]/)
  })
})

test('in a report of 520 devices, names can be told apart and found, and each opens or says why not', async () => {
  const name = (i: number | string) => `northern-region/compressor-station-seventeen/hall-b/unit-${i}`
  const devices = Array.from({ length: 520 }, (_, i) => name(i + 1))
  const out = files.path('many')
  await start({
    ...sensorFile(devices, (device, row) => device === name(300) && row === 4 && 'ERR', 6),
    out,
    report: true,
  }).done
  const page = await open(pathToFileURL(join(out, 'report.html')).href, { ...PHONE, offline: true })
  await sees(page, '#devices h2', '15 of 520')
  const cut = (cells) => cells.filter((cell) => cell.scrollWidth > cell.clientWidth).length
  expect([await page.locator('#devices tbody th').evaluateAll(cut), await page.evaluate('innerWidth')]).toEqual([
    0, 360,
  ])

  await page.getByRole('searchbox').fill(` ${name(30).toUpperCase()} `)
  await sees(page, '#devices h2', '11 of 520')
  expect((await deviceNames(page)).slice(0, 2)).toEqual([name(30), name(300)])
  await page.getByRole('link', { name: name(309) }).tap()
  await sees(page, '#window h2', '00:02:00 to')
  await page.goBack()
  await page.getByRole('searchbox').fill('unit-520')
  await page.getByRole('link', { name: name(520) }).tap()
  await sees(page, '#problem', 'This report has pages for the worst devices only')
})

test('a span is answered by query and compare, for a device or for all', () =>
  afterRun(fleetFile(files, ['a*', 'ab', 'c']), async (url) => {
    const page = await open(`${url}?view=compare`)
    await sees(page, '#compare tbody tr:first-child', /^ab1 of 3\d\d/)
    await page.getByLabel('from').fill('2024-03-01T00:01')
    await page.getByLabel('to', { exact: true }).fill('2024-03-01T00:03')
    await sees(page, '#span', /00:01:00 to 2024-03-01 00:03:00 UTC.*Rows360/s)
    // The fault lies outside the span.
    await sees(page, '#compare tbody tr:first-child', 'nothing stands out')
    await page.getByRole('link', { name: 'a*' }).click()
    await sees(page, '#span .facts', 'Rows120')
    await sees(page, '#peers', 'nothing stands out')
    await page.getByLabel('from').fill('2025-03-01T00:00')
    await sees(page, '#span', 'must come after')
  }))

test('a drift is amber, and an open incident is shown once, as it now stands', () =>
  afterRun(fleetFile(files, ['a', 'b'], 0), async (url, { spec: { run }, services: { log } }) => {
    const drift = { id: 'b/drift', key: 'b', kind: 'drift', status: 'open', start: START_MS, end: null, firstRow: 1 }
    const publish = (sensor: string) => {
      const incident: any = { ...drift, rows: 9, peak: 2, sensors: [sensor], observed: [5], expected: [1] }
      const value = incidentFormat.write(incident, {})
      return log.append([{ ...run.at({ channel: 'incidents', partition: 0 }), key: null, value }])
    }
    await publish('x')
    const page = await open(url)
    await sees(page, '#verdict[data-level=warning] h2', /^b: x .*drift/)
    await publish('z')
    await sees(page, '#devices tr[data-level=warning]', /Drift\w*: z/)
    expect(await page.locator('#incidents li').allTextContents()).toEqual([expect.stringMatching(/\bz\b/)])
  }))
