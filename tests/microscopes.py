"""Write small files as microscopes' programs lay them out."""

import json
import struct

import numpy as np
import tifffile

NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"


def pixels(*shape, dtype="uint16"):
    return np.random.default_rng(0).integers(1, 200, shape).astype(dtype)


def ome_set(folder, stack, kind):
    """Write a file a plane. The XML is in "every" file, in a "master" or in a "companion"."""

    def ome(number, body):
        return (
            f'<?xml version="1.0"?><OME xmlns="{NAMESPACE}" UUID="urn:uuid:{number}">{body}</OME>'
        )

    depth, height, width = stack.shape
    paths = [folder / f"part{z}.ome.tif" for z in range(depth)]
    links = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="{path.name}">urn:uuid:{z}'
        "</UUID></TiffData>"
        for z, path in enumerate(paths)
    )
    image = (
        f'<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeC="1" '
        f'SizeT="1" SizeZ="{depth}" SizeY="{height}" SizeX="{width}" PhysicalSizeX="0.1" '
        f'PhysicalSizeY="0.1" PhysicalSizeZ="0.3"><Channel ID="Channel:0"/>{links}</Pixels></Image>'
    )
    folder.mkdir(exist_ok=True)
    holder = folder / "cell.companion.ome" if kind == "companion" else paths[-1]
    for z, path in enumerate(paths):
        link = f'<BinaryOnly MetadataFile="{holder.name}" UUID="urn:uuid:99"/>'
        text = ome(z, image if kind == "every" or path == holder else link)
        tifffile.imwrite(path, stack[z], description=text, metadata=None)
    if kind == "companion":
        holder.write_text(ome(99, image))
        return [*paths, holder]
    return paths


def micro_manager(path, planes, summary, pixel_um):
    """Write an image stack file. `planes` maps (channel, slice, frame, position) to pixels."""
    text = json.dumps({"MicroManagerVersion": "2.0", **summary}).encode()
    text += b" " * (len(text) % 2)
    notes = json.dumps({"PixelSizeUm": pixel_um}).encode() + b"\0"
    body, index, start = b"", b"", 40 + len(text)
    for number, (place, plane) in enumerate(planes.items()):
        # The pixels follow a directory of 13 entries, and the values follow the pixels.
        here = start + len(body)
        after = here + 162 + plane.nbytes
        entries = [
            (256, 4, 1, plane.shape[1]),
            (257, 4, 1, plane.shape[0]),
            (258, 3, 1, 16),
            (259, 3, 1, 1),
            (262, 3, 1, 1),
            (273, 4, 1, here + 162),
            (277, 3, 1, 1),
            (278, 3, 1, plane.shape[0]),
            (279, 4, 1, plane.nbytes),
            (282, 5, 1, after),
            (283, 5, 1, after),
            (296, 3, 1, 3),
            (51123, 2, len(notes), after + 8),
        ]
        following = 0 if number == len(planes) - 1 else after + 8 + len(notes)
        body += struct.pack("<H", 13) + b"".join(struct.pack("<HHII", *each) for each in entries)
        body += struct.pack("<I", following) + plane.tobytes()
        body += struct.pack("<II", round(1e4 / (pixel_um or 1)), 1) + notes
        index += struct.pack("<5I", *place, here)
    marks = (54773648, start + len(body), 483765892, 0, 0, 0, 2355492, len(text))
    header = b"II" + struct.pack("<HI8I", 42, start, *marks)
    path.write_bytes(header + text + body + struct.pack("<II", 3453623, len(planes)) + index)


def lif(path, axes, data, steps, settings="", kind="Confocal"):
    """Write one image. `steps` has the step of each axis in metres or seconds; L is wavelength."""
    numbers = {"X": 1, "Y": 2, "Z": 3, "T": 4, "L": 5, "M": 10}
    strides = dict(zip(axes, data.strides, strict=True))
    dimensions = "".join(
        f'<DimensionDescription DimID="{numbers[axis]}" NumberOfElements="{length}" BitInc="0" '
        f'Origin="{5e-7 * (axis == "L")}" Length="{(length - 1) * steps.get(axis, 1)}" '
        f'Unit="{"s" if axis == "T" else "m"}" BytesInc="{strides[axis]}"/>'
        for axis, length in zip(axes[::-1], data.shape[::-1], strict=True)
        if axis not in "CS"
    )
    names = ["Blue", "Green", "Red"] if "S" in axes else ["Green", "Red"][: 1 + ("C" in axes)]
    channels = "".join(
        '<ChannelDescription DataType="0" Resolution="8" Min="0" Max="255" Unit="" '
        f'ChannelTag="{(3 - number) * ("S" in axes)}" '
        f'NameOfMeasuredQuantity="" LUTName="{name}" IsLUTInverted="0" BitInc="0" '
        f'BytesInc="{number * strides.get("C", 1)}"/>'
        for number, name in enumerate(names)
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data><Experiment/></Data>'
        '<Children><Element Name="cell"><Data><Image><ImageDescription>'
        f"<Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription>"
        f'<Attachment Name="HardwareSetting"><ATL{kind}SettingDefinition NumericalAperture="1.3" '
        'RefractionIndex="1.46" PinholeAiry="0.8" EmissionWavelengthForPinholeAiryCalculation='
        f'"600">{settings}</ATL{kind}SettingDefinition></Attachment></Image></Data>'
        f'<Memory Size="{data.size}" MemoryBlockID="M"/>'
        "</Element></Children></Element></LMSDataContainerHeader>"
    )
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, data.size, 0x2A, 1) + "M".encode("utf-16-le")
    path.write_bytes(header + block + data.tobytes())


def oir(path, stack, laser_nm, focus):
    """Write one channel that emits at 520 nm, with the overview that FluoView keeps beside it."""
    dye, (_, height, width) = "00000000-0000-0000-0000-00000000000a", stack.shape
    blocks = []

    def add_xml(kind, tag, *texts):
        xml = [
            f'<?xml version="1.0"?><{t} xmlns:{t.split(":")[0]}="x"{x}</{t}>'
            for t, x in zip(tag, texts, strict=True)
        ]
        blocks.append(
            (kind, bytes(36) + b"".join(struct.pack("<I", len(x)) + x.encode() for x in xml))
        )

    def add_pixels(name, plane):
        name = f"{name}_{dye}_0".encode()
        blocks.append((3, struct.pack("<3I", 0, plane.nbytes, len(name)) + name))
        blocks.append((4, plane.tobytes()))

    size = f"<imageDefinition><width>{width}</width><height>{height}</height><depth>2</depth>"
    size += "<colorType>GlayScale</colorType></imageDefinition>"
    add_pixels("REF_LSM0", stack[0])
    for z, plane in enumerate(stack, 1):
        add_xml(
            1, ["lsmframe:frameProperties"], f"><general><name>z{z:03}_0_1</name></general>{size}"
        )
        add_pixels(f"z{z:03}_0_1", plane)
    add_xml(
        0,
        ["lsmimage:imageProperties", "lsmimage:lsmChannel"],
        f'><imageInfo><channel id="{dye}" order="1"><laserDataId>A</laserDataId></channel><axis>'
        f"<axis>ZSTACK</axis><startPosition>{focus[0]}</startPosition><endPosition>{focus[1]}"
        f"</endPosition><step>0.5</step><maxSize>{len(stack)}</maxSize></axis></imageInfo>"
        f'<imagingMainLaser id="A" enable="true"><wavelength>{laser_nm}</wavelength>'
        "</imagingMainLaser>",
        f' id="{dye}"><dyeData><emissionWavelength>520</emissionWavelength></dyeData>',
    )
    packed = [struct.pack("<II", len(data), kind) + data for kind, data in blocks]
    *starts, end = 96 + np.cumsum([0, *map(len, packed)])
    index = struct.pack(f"<i{len(starts)}Q", -1, *starts)
    header = struct.pack("<16s4I2Q", b"OLYMPUSRAWFORMAT", 12, 0, 1, 2, end + len(index), end)
    header += struct.pack("<4Iq8s2Iq", len(starts), 0, 1, 0, -1, b"FLUOVIEW", 3, 2, -1)
    path.write_bytes(header + b"".join(packed) + index)


def metaseries(z):
    """Describe one plane as MetaMorph does."""
    values = {
        "spatial-calibration-state": ("bool", "on"),
        "spatial-calibration-x": ("float", 0.16),
        "spatial-calibration-y": ("float", 0.16),
        "spatial-calibration-units": ("string", "um"),
        "z-position": ("float", z),
        "wavelength": ("float", 525),
        "_IllumSetting_": ("string", "GFP"),
        "_MagNA_": ("float", 1.3),
        "_MagRI_": ("float", 1.515),
    }
    lines = (f'<prop id="{k}" type="{kind}" value="{v}"/>' for k, (kind, v) in values.items())
    return f"<MetaData><PlaneInfo>{''.join(lines)}</PlaneInfo></MetaData>"
