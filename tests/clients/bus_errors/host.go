// A host for tests/e2e/bus_error_support.py.
package main

import (
	"bufio"
	"database/sql"
	"fmt"
	"os"
	"runtime/debug"
	"syscall"

	"github.com/mattn/go-sqlite3"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func fault() {
	defer func() { fmt.Println("recovered:", recover()) }()
	debug.SetPanicOnFault(true)
	empty := int(must(os.Create("own")).Fd())
	fmt.Println(must(syscall.Mmap(empty, 0, 1, syscall.PROT_READ, syscall.MAP_SHARED))[0])
}

func main() {
	must((&sqlite3.SQLiteDriver{Extensions: os.Args[2:]}).Open(":memory:"))
	db := must(sql.Open("sqlite3", os.Args[1]))
	db.SetMaxOpenConns(1)
	for input := bufio.NewScanner(os.Stdin); input.Scan(); {
		var value string
		if input.Text() == "fault" {
			fault()
		} else if err := db.QueryRow(input.Text()).Scan(&value); err != nil && err != sql.ErrNoRows {
			fmt.Println(err)
		} else {
			fmt.Println(value)
		}
	}
}
