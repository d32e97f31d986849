// The progress bar: one line on stderr, on a terminal only.

import { basename } from 'node:path'
import { displayPath, type Progress } from '../../index.js'
import { statusLine } from './output.js'

export function readableSize(bytes: number): string {
  const power = Math.min(5, Math.floor(Math.log2(Math.max(1, bytes)) / 10))
  return power === 0 ? `${Math.round(bytes)} B` : `${(bytes / 1024 ** power).toFixed(1)} ${' KMGTP'[power]}iB`
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${count} ${count === 1 ? one : many}`
}

function readableTime(seconds: number): string {
  const whole = Math.ceil(seconds)
  if (whole < 60) return `${whole}s`
  return whole < 3600
    ? `${Math.floor(whole / 60)}m${whole % 60}s`
    : `${Math.floor(whole / 3600)}h${Math.floor(whole / 60) % 60}m`
}

/** Replaces the terminal's last line. Wrapping is off meanwhile, so that a long line can't become two. */
export function showStatus(text: string): void {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb') return
  process.stderr.write(`\r\x1b[K\x1b[?7l${text}\x1b[?7h`)
  statusLine.clear = () => {
    process.stderr.write('\r\x1b[K')
    statusLine.clear = () => {}
  }
}

const BAR_WIDTH = 16

/** An `onProgress`, or nothing if nobody would see it. */
export function progressBar(): ((progress: Progress) => void) | undefined {
  if (!process.stderr.isTTY) return undefined
  let first = { stage: '', time: 0, bytes: 0, share: 0 }
  return ({ stage, filesDone, filesTotal, bytesDone, bytesTotal, path }) => {
    const name = displayPath(basename(path))
    if (stage === 'scan') return showStatus(`scan  ${counted(filesDone, 'file')}  ${readableSize(bytesDone)}  ${name}`)
    const share = bytesTotal > 0 ? bytesDone / bytesTotal : filesDone / (filesTotal || 1)
    if (stage !== first.stage) first = { stage, time: performance.now(), bytes: bytesDone, share }
    const seconds = (performance.now() - first.time) / 1000
    const parts = [
      `${stage} [${'#'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '-')}] ${Math.floor(share * 100)}%`,
      `${filesDone}/${filesTotal}`,
    ]
    if (share > first.share) {
      parts.push(`${readableSize((bytesDone - first.bytes) / seconds)}/s`)
      parts.push(`${readableTime(((1 - share) * seconds) / (share - first.share))} left`)
    }
    showStatus([...parts, name].join('  '))
  }
}
