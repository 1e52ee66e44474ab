import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { type Browser, type BrowserContextOptions, type Page, chromium } from 'playwright-core'

export const PHONE = { viewport: { width: 360, height: 740 }, hasTouch: true, isMobile: true }

function chromiumPath(): string {
  const names = ['chromium', 'chromium-browser', 'google-chrome']
  const candidates = (process.env.PATH ?? '').split(delimiter).flatMap((dir) => names.map((name) => join(dir, name)))
  const found = process.env.TSQR_TEST_CHROMIUM ?? candidates.find(existsSync)
  if (!found) throw new Error('There is no chromium on the PATH. Install it, or set TSQR_TEST_CHROMIUM to its path.')
  return found
}

/**
 * Opens pages in one browser for all of a file's tests. Call it at the top level.
 * Script errors, breaches of the content policy and requests to anywhere else all fail the test.
 */
export function browserPages() {
  let browser: Browser
  const complaints: string[] = []
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: chromiumPath(), args: ['--disable-gpu', '--disable-quic'] })
  })
  afterEach(async () => {
    await Promise.all(browser.contexts().map((context) => context.close()))
    expect(complaints.splice(0)).toEqual([])
  })
  afterAll(() => browser?.close())
  return async (url: string, options: BrowserContextOptions = {}): Promise<Page> => {
    const page = await browser.newPage({ viewport: { width: 1280, height: 1500 }, ...options })
    page.on('pageerror', (error) => complaints.push(error.message))
    page.on('console', (line) => void (line.text().startsWith('Failed to load') || complaints.push(line.text())))
    page.on(
      'request',
      (request) => void (request.url().startsWith(url.split('?')[0]) || complaints.push(request.url())),
    )
    await page.goto(url)
    return page
  }
}

export async function sees(page: Page, selector: string, hasText: string | RegExp, timeout?: number): Promise<void> {
  try {
    await page.locator(selector, { hasText }).first().waitFor({ timeout })
  } catch {
    throw new Error(`No ${selector} has ${hasText}. The page says:\n${(await page.innerText('#page')).slice(0, 2000)}`)
  }
}

export const chartOf = (page: Page, title: string) => page.getByRole('img', { name: title, exact: true })

export const deviceNames = (page: Page) => page.locator('#devices tbody th').allTextContents()

export const addressOf = (page: Page) => Object.fromEntries(new URL(page.url()).searchParams)

/** How many elements, or the dots before them, have the light theme's colour for what is healthy. */
export const greens = (page: Page): Promise<number> =>
  page.evaluate(`[...document.querySelectorAll('body *')]
    .filter((one) => [null, '::before'].some((part) => getComputedStyle(one, part).color === 'rgb(23, 128, 79)')).length`)

/** Drags the mouse across a chart, from one share of its width to another. */
export async function drag(page: Page, title: string, from: number, to: number): Promise<void> {
  const chart = chartOf(page, title).locator('.u-over')
  const { width } = (await chart.boundingBox())!
  await chart.hover({ position: { x: from * width, y: 30 } })
  await page.mouse.down()
  await chart.hover({ position: { x: to * width, y: 30 } })
  await page.mouse.up()
}
